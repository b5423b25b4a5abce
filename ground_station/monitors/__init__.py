"""The checks that only the ground can make, as it has a survey and several receivers."""
