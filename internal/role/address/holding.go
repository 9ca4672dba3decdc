package address

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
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

// place adds and announces one address. Its only error is [ErrLapsed].
func (m *Manager) place(p *place) error {
	set := func() error {
		if p.link.index == 0 {
			return unix.ENODEV
		}
		return m.kernel.set(p.Prefix, p.link, heldLifetime)
	}
	err := m.whilePermitted(set)
	if errors.Is(err, unix.ENODEV) {
		m.readLinks() // It may have been created a moment ago.
		err = m.whilePermitted(set)
	}
	if errors.Is(err, ErrLapsed) {
		return err
	}
	if err == nil {
		m.send(*p, announcement)
	}
	m.settle(p, err)
	return nil
}

// settle records the outcome of adding an address, and adds its route.
func (m *Manager) settle(p *place, err error) {
	if err == nil {
		err = m.kernel.addRoute(p.Prefix, p.link)
	}
	p.refusal = ignore(err, unix.ENODEV)
}

// renew prolongs each held address, and adds and announces any that is missing.
func (m *Manager) renew() {
	for i := range m.places {
		p := &m.places[i]
		if !m.holding || p.link.index == 0 {
			continue
		}
		var missing bool
		err := m.whilePermitted(func() error {
			err := m.kernel.add(p.Prefix, p.link, heldLifetime)
			if errors.Is(err, unix.EEXIST) {
				return m.kernel.set(p.Prefix, p.link, heldLifetime)
			}
			missing = err == nil
			return err
		})
		if errors.Is(err, ErrLapsed) {
			m.log.Warn("The virtual addresses were not renewed: " + err.Error())
			return
		}
		if missing {
			m.send(*p, announcement)
			m.repeatAnnouncement()
			m.log.Warn("Virtual address "+p.String()+" was missing, and has been added.", "interface", p.Interface)
		}
		m.settle(p, err)
	}
}

func (m *Manager) announce() {
	for _, p := range m.places {
		if m.holding && p.refusal == nil && m.permitted() {
			m.send(p, announcement)
		}
	}
}

func (m *Manager) drop() error {
	m.holding, m.repeats = false, nil
	for i := range m.places {
		m.places[i].refusal = nil
	}
	return m.vacate(m.places, nil)
}

// vacate removes addresses, and those of their routes that no staying address needs.
func (m *Manager) vacate(leaving, staying []place) error {
	var failures []error
	for _, p := range leaving {
		if p.link.index == 0 {
			continue
		}
		err := m.kernel.remove(p.Prefix, p.link)
		if !slices.ContainsFunc(staying, func(s place) bool {
			return s.link.index == p.link.index && s.Prefix.Masked() == p.Prefix.Masked()
		}) {
			err = errors.Join(err, m.kernel.removeRoute(p.Prefix, p.link))
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("removing %s: %w", p, err))
		}
	}
	return errors.Join(failures...)
}
