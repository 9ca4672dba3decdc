package address

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// The methods here put addresses on links and take them off. All are called
// with the manager's lock held.

// whilePermitted runs a request that adds or prolongs an address. The process
// may be frozen at any point, so permission is checked on both sides of it,
// and without permission everything is dropped.
func (m *Manager) whilePermitted(request func() error) error {
	if m.permitted() {
		if err := request(); m.permitted() {
			return err
		}
	}
	return errors.Join(ErrLapsed, m.drop())
}

// tentativeLimit is how long an IPv6 address may be tentative. Even without
// duplicate detection it is so for a moment, until a kernel worker gets to it.
const tentativeLimit = time.Second

var (
	errForeign   = errors.New("someone else has put this address on the interface, so regent leaves it alone")
	errDuplicate = errors.New("the kernel found that another host has this address (dadfailed)")
	errTentative = errors.New("the address stays tentative, so the kernel does not answer for it")
)

// take adds one address and announces it. This is the failover's path, so it
// lists the link's addresses only if the address is there already. Its only
// error is [ErrLapsed].
func (m *Manager) take(p *place, found listing) error {
	var added bool
	add := func() error {
		if p.link.index == 0 {
			return unix.ENODEV
		}
		if err := m.provide(p, found); err != nil {
			return err
		}
		err := m.kernel.add(*p)
		if added = err == nil; errors.Is(err, unix.EEXIST) {
			added, err = m.keep(p, found)
		}
		return err
	}
	err := m.whilePermitted(add)
	if errors.Is(err, unix.ENODEV) {
		m.readLinks() // It may have been created a moment ago.
		err = m.whilePermitted(add)
	}
	if errors.Is(err, ErrLapsed) {
		return err
	}
	if err == nil {
		m.announceAtOnce(*p)
	}
	p.news, p.interrupted, p.expected = false, p.expected && (added || p.interrupted), false
	m.settle(p, err)
	return nil
}

// keep renews an address that is ours, and adds one that is missing.
func (m *Manager) keep(p *place, found listing) (added bool, err error) {
	var entries []ifaddr.Entry
	if err = m.provide(p, found); err == nil {
		entries, err = found.on(*p)
	}
	if err != nil {
		if p.held && !p.hasMAC() { // It was ours a moment ago, and must not expire for want of a list.
			err = m.kernel.set(*p, held(p.Prefix.Addr()))
		}
		return false, err
	}
	if beside, err := found.on(p.bare()); err == nil {
		p.routing = routingFor(*p, beside)
	}
	e, present := p.entryAmong(entries)
	switch {
	case !present:
	case !e.Ours():
		return false, errForeign
	case e.Prefix != p.Prefix, p.Label != "" && e.Label != p.Label, e.Flags&unix.IFA_F_DADFAILED != 0, mustBeAddedAgain(*p, e, entries):
		p.noteFlags(e.Flags)
		return false, m.addAgain(p, e)
	default:
		p.noteFlags(e.Flags)
		return false, m.kernel.set(*p, held(p.Prefix.Addr()))
	}
	p.noteFlags(0)
	if err = m.kernel.add(*p); errors.Is(err, unix.EEXIST) {
		return false, errForeign // It has appeared since the list was made.
	}
	return err == nil, err
}

// addAgain changes what the kernel cannot change in place.
func (m *Manager) addAgain(p *place, old ifaddr.Entry) error {
	if err := m.kernel.remove(old.Prefix, p.home()); err != nil {
		return err
	}
	p.news, p.interrupted = true, true
	if err := m.kernel.add(*p); err != nil {
		return err
	}
	m.log.Info("Virtual address "+p.String()+" was removed and added again, to fit its settings and the box's other addresses.", "interface", p.Interface)
	return nil
}

// entryAmong finds the entry that the kernel would change if told to set p.
// IPv4 can have an address twice on a link, with different prefix lengths.
func (p *place) entryAmong(entries []ifaddr.Entry) (ifaddr.Entry, bool) {
	i := slices.IndexFunc(entries, func(e ifaddr.Entry) bool {
		return e.Prefix == p.Prefix || p.Prefix.Addr().Is6() && e.Prefix.Addr() == p.Prefix.Addr()
	})
	if i < 0 {
		return ifaddr.Entry{}, false
	}
	return entries[i], true
}

// noteFlags records whether the kernel has the address but does not use it.
func (p *place) noteFlags(flags uint32) {
	p.inactive = nil
	switch {
	case flags&unix.IFA_F_DADFAILED != 0:
		p.inactive = errDuplicate
	// Without carrier that is to be expected, and the link is the fault.
	case flags&unix.IFA_F_TENTATIVE == 0 || !p.link.carrier:
		p.tentativeSince = time.Time{}
	case p.tentativeSince.IsZero():
		p.tentativeSince = time.Now()
	case time.Since(p.tentativeSince) > tentativeLimit:
		p.inactive = errTentative
	}
}

// settle records the outcome of adding or renewing an address, and adds its route.
func (m *Manager) settle(p *place, err error) {
	p.held = err == nil
	if p.held {
		err = m.kernel.addRoute(*p)
	}
	if errors.Is(err, errForeign) && p.clash == nil {
		m.nextReview = time.Now() // The review names the address, and sees it go.
	}
	p.refusal = ignore(err, unix.ENODEV)
}

// renew prolongs each held address, and adds and announces any that is missing.
func (m *Manager) renew() {
	m.nextRenewal = time.Now().Add(renewEvery)
	found := m.kernel.newListing()
	for i := range m.places {
		p := &m.places[i]
		if !m.holding || p.link.index == 0 {
			continue
		}
		var added bool
		err := m.whilePermitted(func() (err error) {
			added, err = m.keep(p, found)
			return err
		})
		if errors.Is(err, ErrLapsed) {
			m.log.Warn("The virtual addresses were not renewed: " + err.Error())
			return
		}
		if added {
			p.news = true
		}
		if added && !p.justListed {
			p.interrupted = true
			m.log.Warn("Virtual address "+p.String()+" was missing, and has been added.", "interface", p.Interface)
		}
		p.justListed = false
		m.settle(p, err)
	}
	m.watchDeletions() // A macvlan may be new.
	m.announceNews()
	m.reportRepairs()
}

// reportRepairs tells of each address that works again after an interruption.
// It waits for the link to be switched on, since no route can be added before.
func (m *Manager) reportRepairs() {
	for i := range m.places {
		if p := &m.places[i]; m.holding && p.interrupted && p.held && p.link.up {
			p.interrupted = false
			if m.repaired != nil {
				m.repaired(p.Virtual)
			}
		}
	}
}

func (m *Manager) drop() error {
	err := m.kernel.vacate(m.places, nil)
	m.stopHolding()
	return err
}

func (m *Manager) stopHolding() {
	m.holding = false
	clear(m.announcers)
	for i := range m.places {
		m.places[i].holdState = holdState{}
	}
}

// AdoptOldParked marks as ours the addresses that the first release parked,
// which look like the box's own. Call it only if the last agent's parting note
// says that it parked. Each address keeps what is left of its lifetime.
func (m *Manager) AdoptOldParked() error {
	return m.locked(func() error {
		found := m.kernel.newListing()
		unmarked := map[int]ifaddr.Entry{}
		for i, p := range m.places {
			entries, err := found.on(p)
			if err != nil {
				return err
			}
			switch e, present := p.entryAmong(entries); {
			case present && e.Ours():
				return nil // A later release parked, and marked all that it held.
			case e.Prefix == p.Prefix && e.MayBeOldParked():
				unmarked[i] = e
			}
		}
		for i, e := range unmarked {
			if err := m.kernel.set(m.places[i], parked(int(min(e.Valid, maxLifetime)))); err != nil {
				return fmt.Errorf("adopting %s: %w", m.places[i], err)
			}
		}
		m.review()
		return nil
	})
}
