# For formation: six drones, balanced.
# A leader flies above a pentagon. The edges take their relative poses from the agents' own, so every
# loop closes. rpy_deg is roll, pitch and yaw about the fixed x, y and z axes.
format_version: 1
agents:
  - {name: leader, position: [0, 0, 6]}
  - {name: east, position: [4, 0, 1], rpy_deg: [0, 10, 0]}
  - {name: north, position: [1.2, 3.8, 1], rpy_deg: [0, 10, 72]}
  - {name: northwest, position: [-3.2, 2.4, 1], rpy_deg: [0, 10, 144]}
  - {name: southwest, position: [-3.2, -2.4, 1], rpy_deg: [0, 10, -144]}
  - {name: south, position: [1.2, -3.8, 1], rpy_deg: [0, 10, -72]}
edges:
  - [east, north]
  - [north, northwest]
  - [northwest, southwest]
  - [southwest, south]
  - [south, east]
  - {from: leader, to: east, weight: 2}
  - [leader, northwest]
  - [leader, southwest]
