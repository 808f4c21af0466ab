"""From payloads and files to pairs of rows. Private, and free of sockets."""
