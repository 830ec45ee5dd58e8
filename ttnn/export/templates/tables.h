/* What connects [[ name ]]_agent to its task. README.md names the inputs. */
#ifndef [[ NAME ]]_TABLES_H
#define [[ NAME ]]_TABLES_H

[% for input in inputs if input.all_edges %]
/* The edges of input [[ input.column ]]. Its interval number is the count of those at or below its value. */
static const double [[ name ]]_edges_[[ input.column ]][] = [[ input.all_edges | braces ]];

[% endfor %]
[% for table in action_tables %]
[% if action_tables | length > 1 %]
/* The number that the task takes for each choice of head [[ loop.index0 ]]. */
static const double [[ name ]]_actions_[[ loop.index0 ]][] = [[ table | braces ]];
[% else %]
/* The numbers that the task takes for each action. */
static const double [[ name ]]_actions[][ [[- table[0] | length ]]] = {
[% for row in table %]
    [[ row | braces ]],
[% endfor %]
};
[% endif %]

[% endfor %]
#endif
