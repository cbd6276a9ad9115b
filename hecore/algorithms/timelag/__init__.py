"""The projection algorithm and time-lag model of Ramirez, Kuligowski and Castro (2010). See
`docs/timelag.md`.
"""
