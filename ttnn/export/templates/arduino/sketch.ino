// A control loop at 50 Hz. Put your own sensors, motor and reward in place of the pins below.
#include <[[ name ]]_agent.h>
[% if has_intervals %]
#include <[[ name ]]_tables.h>
[% endif %]
[% set ending = "_intervals" if has_intervals else "_integers" * integers %]

static [[ name ]]_agent agent;
static const int MOTOR_PIN = 2, FAILURE_PIN = 3;
[% if has_intervals %]
static uint16_t observation[ [[- NAME ]]_VARIABLES];

static uint16_t interval_of(double value, const double *edges, uint16_t count) {
  uint16_t interval = 0;
  while (interval < count && value >= edges[interval]) interval++;
  return interval;
}

// Convert each reading to its variable's unit first.
static void observe() {
[% for input in inputs if input.all_edges %]
  observation[ [[- input.place ]]] = interval_of(analogRead(A0 + [[ loop.index0 ]]), [[ name ]]_edges_[[ input.column ]], [[ input.all_edges | length ]]);
[% endfor %]
}
[% else %]
static [[ "int32_t" if integers else "double" ]] observation[ [[- NAME ]]_OBSERVED];

static void observe() {
  for (int input = 0; input < [[ NAME ]]_OBSERVED; input++) observation[input] = analogRead(A0 + input);
}
[% endif %]

void setup() {
  pinMode(MOTOR_PIN, OUTPUT);
  pinMode(FAILURE_PIN, INPUT_PULLUP);
  [[ name ]]_init(&agent);
}

void loop() {
  observe();
[% if is_control %]
  analogWrite(MOTOR_PIN, [[ name ]]_act_integers(&agent, observation) * 255L / ([[ NAME ]]_ACTIONS - 1));
[% else %]
  digitalWrite(MOTOR_PIN, [[ name ]]_act[[ ending ]](&agent, observation) ? HIGH : LOW);
[% endif %]
  delay(20);
  observe();
  const bool failed = digitalRead(FAILURE_PIN) == LOW;
[% set rewards = "-65536L : 0" if kind == "tlearning" else "0 : " ~ ("65536L" if has_intervals else NAME ~ "_INPUT_SCALE" if integers else 1) %]
  [[ name ]]_learn[[ ending ]](&agent, observation, failed ? [[ rewards ]], failed, false);
}
