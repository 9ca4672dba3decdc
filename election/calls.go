package election

// A call is the cause of an election that has yet to be held.
type call struct {
	trigger Trigger
	by      string
	cause   string // "b lost fabric: bond0 has no carrier"
}

// calls holds the election that is due at once, if one is. Only a supervisor that
// has the role, or is about to, holds elections; a standby fills vacancies instead.
type calls struct {
	open bool
	due  call
}

// accept says whether calls count from now on.
func (c *calls) accept(open bool) {
	if c.open = open; !open {
		c.due = call{}
	}
}

// add keeps the first call, unless a later one is an operator's.
func (c *calls) add(next call) {
	if c.open && (c.due.trigger == "" || next.trigger == TriggerOperator) {
		c.due = next
	}
}

func (c *calls) replace(next call) {
	c.due = call{}
	c.add(next)
}

func (c *calls) take() (due call) {
	due, c.due = c.due, call{}
	return due
}
