"""Messages and time go in, and typed events come out. It knows no socket, file or clock."""
