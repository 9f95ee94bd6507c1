"""Finding the changes of the ST level, and telling ischemia from their other causes."""
