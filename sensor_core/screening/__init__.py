"""What a sample's time and readings are worth. Nothing else in the sensor decides that.

On arrival, `clock` places a sample in time with the help of `coverage`, and `validity` and `crosscheck` validate its
readings. Once `queue` has put samples in order,
`alignment` pairs voltage with current and `repeats` holds back copies.
"""
