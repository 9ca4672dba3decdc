package election

import "time"

// An order travels in the beats of the member on which an operator gave it.
// The active carries it out; if there is none, the supervisor that it names does.
type orders struct {
	obeyed   Ticket        // the last of this member's own that it took up
	deadline time.Duration // when this member's order has come to nothing
}

func (o Order) call() call { return call{TriggerOperator, o.By, o.By + " ran " + o.Command} }

// patience is how long an order may stand while nothing moves. It covers an
// address check and the end of a grant.
func (m *Machine) patience() time.Duration { return 4 * m.cfg.Timeout }

// met reports whether the supervisor that an order names has had the role since.
// An order thus moves the role once, however late its sender learns of that.
func (m *Machine) met(o *Order) bool { return m.stanceOf(o.To).Placed > o.After }

// eachOrder calls visit with each open order and the place to mark it as done.
func (m *Machine) eachOrder(visit func(o Order, obeyed *Ticket)) {
	if o := m.me.Order; o.To != "" && o.Ticket != m.orders.obeyed && !m.met(&o) {
		visit(o, &m.orders.obeyed)
	}
	for _, p := range m.peers {
		if o := &p.beat.Stance.Order; p.mutual && o.To != "" && o.Ticket != p.obeyed && !m.met(o) {
			visit(*o, &p.obeyed)
		}
	}
}

func (m *Machine) orderFor(node string) (order Order, found bool) {
	m.eachOrder(func(o Order, _ *Ticket) {
		if o.To == node && (!found || o.Force) {
			order, found = o, true
		}
	})
	return order, found
}

func (m *Machine) refuseOrders(node, reason string) {
	m.eachOrder(func(o Order, obeyed *Ticket) {
		if o.To == node {
			*obeyed, m.me.Refusal = o.Ticket, Refusal{o.Ticket, clip(reason)}
		}
	})
}

// fulfilOrders closes the orders that name this active.
func (m *Machine) fulfilOrders() {
	m.eachOrder(func(o Order, obeyed *Ticket) {
		if o.To == m.cfg.Self {
			*obeyed = o.Ticket
		}
	})
}

// obeyOrder has the active carry out an order, and reports whether it did.
func (m *Machine) obeyOrder() bool {
	m.fulfilOrders()
	var order Order
	m.eachOrder(func(o Order, _ *Ticket) { order = o })
	if order.To == "" {
		return false
	}
	p := m.peer(order.To)
	table := m.tabulate(m.cfg.Self, isMutual)
	switch {
	case m.settings.Vetoes.Len() > 0 && !order.Force:
		m.refuseOrders(order.To, m.describeVetoes()+"; lift it or add --force")
	case p == nil || !p.mutual:
		m.refuseOrders(order.To, order.To+" is not in contact with the active, "+m.cfg.Self)
	case !column(table, p.Name).Allowed:
		m.refuseOrders(p.Name, p.Name+" cannot take the role: "+NotAllowed.String())
	case !able(p) && p.beat.Stance.Unable != Lagging:
		if p.beat.Stance.Unable != NoObstacle {
			m.refuseOrders(p.Name, p.Name+" cannot take the role: "+p.beat.Stance.Unable.String())
		}
	default:
		d := Decide(table)
		if d.Winner.Name != p.Name || d.Criterion != Rigged {
			d = Decision{Winner: column(table, p.Name), Criterion: Ordered}
		}
		m.handOver(order.call().record(m.cfg.Self, d, table), !order.Force)
		return true
	}
	return false
}

// followOrder ends this member's order once it is met, refused or hopeless.
func (m *Machine) followOrder() {
	o := m.me.Order
	if o.Ticket == (Ticket{}) {
		return
	}
	refusal := m.me.Refusal
	if p := m.find(func(p *peer) bool { return p.beat.Stance.Refusal.Ticket == o.Ticket }); p != nil {
		refusal = p.beat.Stance.Refusal
	}
	// The retries of one that keeps failing are no reason to keep an operator waiting.
	retrying := o.To == "" && (m.me.Barred || m.find(func(p *peer) bool { return p.heard && p.beat.Stance.Barred }) != nil)
	if m.moving() && (!retrying || m.handover != nil) {
		m.orders.deadline = m.now + m.patience()
	}
	active, stance := m.active()
	switch {
	case o.To != "" && (active == o.To && stance.Placed == stance.Epoch || m.met(&o)):
		m.conclude("")
	case refusal.Ticket == o.Ticket:
		m.conclude(refusal.Reason)
	case o.To == "" && active != "" && stance.Digest == m.me.Digest && !m.moving():
		m.conclude("")
	case !m.reached(m.orders.deadline):
	case o.To == "":
		m.conclude("")
	default:
		m.conclude(m.hindrance(o.To, active))
	}
}

// moving reports whether the role is on its way somewhere.
func (m *Machine) moving() bool {
	transient := func(s *Stance) bool {
		return s.Phase.engaged() && (s.Phase != Active || s.Placed < s.Epoch) || s.Waiting == Fencing || s.Asks != Ticket{}
	}
	return transient(&m.me) || m.handover != nil ||
		m.find(func(p *peer) bool { return p.heard && (transient(&p.beat.Stance) || p.beat.Offer != nil) }) != nil
}

func (m *Machine) hindrance(node, active string) string {
	stance := &m.me
	if p := m.peer(node); p != nil {
		if !p.heard {
			return p.absence()
		}
		stance = &p.beat.Stance
	}
	switch {
	case active != "":
		return "the active, " + active + ", did not act on the order; see the paths in `regent status`"
	case stance.Waiting == NoObstacle:
		return node + " still hears an active that " + m.cfg.Self + " does not"
	}
	return node + " did not take the role: " + stance.Waiting.String()
}

func (m *Machine) conclude(failure string) {
	m.do(Effect{Action: Conclude, Ticket: m.me.Order.Ticket, Reason: failure})
	m.me.Order = Order{}
}

// Cancel withdraws an order whose operator no longer waits for it.
func (m *Machine) Cancel(t Ticket) {
	if m.me.Order.Ticket == t {
		m.me.Order = Order{}
	}
}
