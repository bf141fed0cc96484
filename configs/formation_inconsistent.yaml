# For formation: four robots, not balanced.
# They stand on a 2 m square, each facing the next. An edge holds the measured pose of `to` as seen
# from `from`. All rotations agree, so the lowest eigenvalue is 0, but c to d reads 0.5 m too long.
format_version: 1
edges:
  - {from: a, to: b, translation: [2, 0, 0], rpy_deg: [0, 0, 90]}
  - {from: b, to: c, translation: [2, 0, 0], rpy_deg: [0, 0, 90]}
  - {from: c, to: d, translation: [2.5, 0, 0], rpy_deg: [0, 0, 90]}
  - {from: d, to: a, translation: [2, 0, 0], rpy_deg: [0, 0, 90]}
  - {from: a, to: c, translation: [2, 2, 0], quaternion: [0, 0, 0, 1]}  # w x y z
  - {from: b, to: d, translation: [2, 2, 0], quaternion: [0, 0, 0, 1]}
