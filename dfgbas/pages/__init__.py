"""What every stand-alone page is built from: safe markup, plots, and the file around them."""
