"""The console's pages. A view takes a `Visit`, and gives a response."""
