# One client in twenty gets the new version, and stays on it. Run: breakwater start examples/canary.yaml
version: 1
listen:
  port: ${PORT:-8080}
defaults:
  # This is how the gateway learns that a side is down.
  health: { enabled: true, path: /health, interval: 1s }
services:
  stable: { targets: ['${STABLE_URL:-http://127.0.0.1:3001}'] }
  canary: { targets: ['${CANARY_URL:-http://127.0.0.1:3002}'] }
routes:
  # While one side is down, the other takes its clients.
  - { split: { stable: 95, canary: 5 }, stickySplit: true }
  # The cookie "canary=always" opts in, whatever the canary's health.
  - { cookies: { canary: always }, service: canary }
