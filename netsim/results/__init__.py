"""Result folders, their tables, and their wording."""
