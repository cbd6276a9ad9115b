"""Keep the service well: `watch` sends alerts, `retention` bounds the disk, `capacity` estimates what it will
take, and `preflight` is `hydroest check`.
"""
