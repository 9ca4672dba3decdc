package demo

import (
	"errors"
	"fmt"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

const (
	flaps = 3
	// flapPause is how long a flapping link stays in each state.
	flapPause = 200 * time.Millisecond
	// frozenFor is how long maintenance is seen to hold an election back.
	frozenFor = 2 * time.Second
)

// Each scene starts from where the one before it ended.
var scenes = []struct {
	title string
	play  func(*stage) error
}{
	{"Two supervisors start", (*stage).start},
	{"A cable is pulled", (*stage).pullCable},
	{"A flapping link is held back", (*stage).flap},
	{"Maintenance holds an election, and releases it", (*stage).maintenance},
	{"A rig overrides link health", (*stage).rig},
	{"The active box dies", (*stage).death},
	{"The switch drops everything, and the link stays up", (*stage).blackHole},
}

func (s *stage) start() error {
	s.say("Boxes a and b are real agents in network namespaces. Each has %s to a switch, and\n"+
		"%s straight to the other. A client pings the virtual address %s,\n"+
		"%d times a second. For the demo, damping.up_hold (30 s) and election.immunity\n"+
		"(15 s) are shortened to %.0f s.", lab.Service, lab.Heartbeat, lab.Virtual4, lab.DefaultRate, hold.Seconds())
	return inOrder(func() error { return s.lab.Start() }, s.settle, s.command(s.lab.A, "status"))
}

func (s *stage) pullCable() error {
	s.say("%s loses carrier on %s. Its heartbeats still arrive over %s.", s.active, lab.Service, lab.Heartbeat)
	if err := s.outage(func() error { return s.active.Pull(lab.Service) }); err != nil {
		return err
	}
	return s.command(s.active, "history", "--last", "1", "--tables")()
}

func (s *stage) flap() error {
	box := s.standby
	s.say("%s's cable goes in and out %d times, and then stays in. Each loss restarts its wait.", box, flaps)
	var group client.Group
	becomes := func(raw client.State, change func(link string) error) func() error {
		return func() (err error) {
			time.Sleep(flapPause)
			if err := change(lab.Service); err != nil {
				return err
			}
			group, err = serviceGroup(box, raw)
			return err
		}
	}
	in, out := becomes(client.Up, box.Plug), becomes(client.Down, box.Pull)
	if err := in(); err != nil {
		return err
	}
	for range flaps {
		if err := inOrder(out, in); err != nil {
			return err
		}
		if group.Damped != client.Down {
			return errors.New("the link counted as up at once")
		}
	}
	plugged, active := time.Now(), s.active
	if err := inOrder(s.command(box, "status"), s.settle); err != nil {
		return err
	}
	if s.active != active {
		return errors.New("the role moved back")
	}
	s.say("After %.1f s the link counts again. %s stays active: equals never trade places.", time.Since(plugged).Seconds(), active)
	return nil
}

func (s *stage) maintenance() error {
	deaf := s.active
	pull := func() error {
		s.say("Now %s's cable is pulled.", deaf)
		if err := deaf.Pull(lab.Service); err != nil {
			return err
		}
		if _, err := serviceGroup(deaf, client.Down); err != nil {
			return err
		}
		time.Sleep(frozenFor)
		if err := s.lab.HeldBy(deaf); err != nil {
			return fmt.Errorf("the role moved under a veto: %w", err)
		}
		s.say("%.0f s later %s is still active, as the operator asked.", frozenFor.Seconds(), deaf)
		return nil
	}
	err := inOrder(s.command(deaf, "maintenance", "on", "--reason", "recabling"), pull,
		s.command(deaf, "explain"), s.command(deaf, "maintenance", "off"), s.roleMoves)
	if err == nil {
		s.say("With the veto gone the election has run, and %s is active.", s.active)
	}
	return err
}

func (s *stage) rig() error {
	deaf := s.standby
	s.say("%s's cable is still out, and the operator wants it active all the same.", deaf)
	err := inOrder(s.command(deaf, "rig", deaf.Name), s.roleMoves, s.command(deaf, "explain"),
		s.command(deaf, "rig", "--clear"), s.roleMoves)
	if err != nil {
		return err
	}
	s.say("Links decide again, so %s is active. %s's cable goes back in.", s.active, deaf)
	return inOrder(func() error { return deaf.Plug(lab.Service) }, s.settle)
}

func (s *stage) death() error {
	dead := s.active
	s.say("%s falls silent on every link, with no farewell and no loss of carrier.", dead)
	if err := s.outage(dead.Die); err != nil {
		return err
	}
	if err := inOrder(s.command(s.active, "history", "--last", "1"), dead.Revive, s.settle); err != nil {
		return err
	}
	if s.active == dead {
		return errors.New("the box that came back took the role")
	}
	s.say("%s boots again, and joins as standby.", dead)
	return nil
}

func (s *stage) blackHole() error {
	probe := fmt.Sprintf("required: [{name: %s, interfaces: [%[1]s], probe: [%s]}]", lab.Service, s.lab.Hosts[0].Address(lab.Service))
	s.say("Carrier cannot show that, so both boxes are given a host to probe:\n\n    %s", probe)
	err := inOrder(func() error { return s.lab.Configure(probe) },
		s.command(s.standby, "reload"), s.command(s.active, "reload"), s.settle)
	if err != nil {
		return err
	}
	s.say("The switch now discards all that %s sends and gets on %s.", s.active, lab.Service)
	if err := s.outage(func() error { return s.active.BlackHole(lab.Service) }); err != nil {
		return err
	}
	return s.command(s.active, "history", "--last", "1")()
}
