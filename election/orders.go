package election

// orders holds operators' demands that the role move. An order travels in the
// heartbeats of the member on which it was given. The active carries it out; if
// there is none, the supervisor that it names does.
type orders struct {
	*env
	contacts *contacts
	role     *role

	own      Order  // given on this member, and still open
	deadline moment // when that has come to nothing
	refusal  Refusal

	ownDone  Ticket   // the last own order that was dealt with here
	peerDone []Ticket // the same, by peer
}

func newOrders(e *env, c *contacts, r *role) orders {
	return orders{env: e, contacts: c, role: r, peerDone: make([]Ticket, len(c.peers))}
}

func (o Order) call() call { return call{TriggerOperator, o.By, o.By + " ran " + o.Command} }

// give opens this member's own order, which follows the appointment of that epoch.
func (s *orders) give(o Order, after uint64) Ticket {
	if s.own.Ticket != (Ticket{}) {
		s.conclude("a later command replaced it")
	}
	o.Ticket, o.After = s.ticket(), after
	s.own = o
	s.extend()
	return o.Ticket
}

func (s *orders) extend() { s.deadline = s.now + s.cfg.orderLimit() }

// conclude closes this member's own order; failure is "" if it was met.
func (s *orders) conclude(failure string) {
	s.do(Effect{Action: Conclude, Ticket: s.own.Ticket, Reason: failure})
	s.own = Order{}
}

func (s *orders) cancel(t Ticket) {
	if s.own.Ticket == t {
		s.own = Order{}
	}
}

// met reports whether the supervisor that an order names has had the role since.
// An order thus moves the role once, however late its sender learns of that.
func (s *orders) met(o *Order) bool {
	if p := s.contacts.named(o.To); p != nil {
		return p.beat.Stance.Placed > o.After
	}
	return s.role.placed > o.After
}

// each calls visit with each open order and the place to mark it as dealt with.
func (s *orders) each(visit func(o Order, done *Ticket)) {
	if o := &s.own; o.To != "" && o.Ticket != s.ownDone && !s.met(o) {
		visit(*o, &s.ownDone)
	}
	for i, p := range s.contacts.peers {
		if o := &p.beat.Stance.Order; p.mutual && o.To != "" && o.Ticket != s.peerDone[i] && !s.met(o) {
			visit(*o, &s.peerDone[i])
		}
	}
}

// naming returns an open order for that supervisor, a forced one if there is one.
func (s *orders) naming(node string) (order Order, found bool) {
	s.each(func(o Order, _ *Ticket) {
		if o.To == node && (!found || o.Force) {
			order, found = o, true
		}
	})
	return order, found
}

// fulfil is for the active. It closes the orders that name it, and reports
// whether one of them tells it to start its duties.
func (s *orders) fulfil() (startsDuties bool) {
	s.each(func(o Order, done *Ticket) {
		if o.To == s.cfg.Self {
			*done, startsDuties = o.Ticket, startsDuties || o.StartsDuties && o.After == s.role.epoch
		}
	})
	return startsDuties
}

// next returns an open order, if there is one.
func (s *orders) next() (order Order, found bool) {
	s.each(func(o Order, _ *Ticket) { order, found = o, true })
	return order, found
}

// refuse turns down the open orders for that supervisor.
func (s *orders) refuse(node, reason string) {
	s.each(func(o Order, done *Ticket) {
		if o.To == node {
			*done, s.refusal = o.Ticket, Refusal{o.Ticket, clip(reason)}
		}
	})
}

// ownRefusal returns why some member has turned our own order down, if one has.
func (s *orders) ownRefusal() (reason string, refused bool) {
	if p := s.contacts.find(func(p *peer) bool { return p.beat.Stance.Refusal.Ticket == s.own.Ticket }); p != nil {
		return p.beat.Stance.Refusal.Reason, true
	}
	return s.refusal.Reason, s.refusal.Ticket == s.own.Ticket
}
