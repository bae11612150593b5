defaults:
  - /g1/phone_penalty@_here_
