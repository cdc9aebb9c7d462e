"""Pictures of tables: counts on a grid, their colours and labels, and the files they are saved in."""
