// A control loop at 50 Hz. Put your own sensors, motor and reward in place of the pins below.
#include <[[ name ]]_agent.h>

[% set type = "int32_t" if integers else "double" %]
static [[ name ]]_agent agent;
static [[ type ]] observation[ [[- NAME ]]_OBSERVED];
static const int MOTOR_PIN = 2, FAILURE_PIN = 3;

static void observe() {
  for (int input = 0; input < [[ NAME ]]_OBSERVED; input++) observation[input] = analogRead(A0 + input);
}

void setup() {
  pinMode(MOTOR_PIN, OUTPUT);
  pinMode(FAILURE_PIN, INPUT_PULLUP);
  [[ name ]]_init(&agent);
}

void loop() {
  observe();
  digitalWrite(MOTOR_PIN, [[ name ]]_act[[ "_integers" * integers ]](&agent, observation) ? HIGH : LOW);
  delay(20);
  observe();
  const bool failed = digitalRead(FAILURE_PIN) == LOW;
  [[ name ]]_learn[[ "_integers" * integers ]](&agent, observation, failed ? 0 : [[ NAME ~ "_INPUT_SCALE" if integers else 1 ]], failed, false);
}
