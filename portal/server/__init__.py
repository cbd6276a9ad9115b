"""The portal's HTTP server. One event loop waits for all clients, and threads run Django and read files."""
