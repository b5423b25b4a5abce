"""The live monitor page: MQTT in, a web page out."""
