"""The data as blocks of rows. Every pass over it is a map and a reduce."""
