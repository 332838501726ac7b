# Flip the half-cylinder with a KUKA iiwa, a Schunk WSG 50 and a real camera. See docs/iiwa.md.
# It does not run as it is: extend it, and give what `funnelflow check carrot-iiwa` asks for.
extends: carrot
actors:
  world:
  referee:

  camera:
    use: funnelflow.actors.vision.camera:Camera
    inputs: {scene: null, truth: null}

  tracker:
    params: {patience: 4, certified: false}  # the certificate is for faster servos than the arm's
    inputs:
      retry: attendant/retry

  robot:
    use: funnelflow.actors.lab.iiwa:Iiwa
    inputs: {reading: null}

  attendant:
    use: funnelflow.actors.lab.attendant:Attendant
    inputs:
      robot: robot/state
      slipped: finisher/retry
      finisher: finisher/ending
      tracker: tracker/ending
