"""What retrievals need to know of the air and the ground.

`nwp` gives a scene the fields that `soundings` derives from GFS. Beside them are the `terrain`'s slope,
`sunlight`, and the `motion` of cloud and rain.
"""
