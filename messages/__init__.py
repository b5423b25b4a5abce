"""What crosses the link: message types and their bit-exact codecs."""
