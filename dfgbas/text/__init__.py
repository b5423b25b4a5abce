"""Text for people and from people: shared phrases, and the cells of a spreadsheet."""
