actors:
  sensor:
    use: sensor.py:Sensor
    params: {noise: 0.2}
  filter:
    use: filter.py:Filter
    inputs: {reading: sensor/reading}
