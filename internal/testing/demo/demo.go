// Package demo takes two real agents through the faults that regent is for, and narrates what happens.
package demo

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

const (
	// hold stands in for damping.up_hold and election.immunity, which would each outlast the demo.
	hold = 4 * time.Second
	// stepLimit is how long the role gets to move before a scene fails.
	stepLimit = 10 * time.Second
	// failureLogLines is how much of each agent's log a failure shows.
	failureLogLines = 20
)

// stage is the lab, and where the story has got to.
type stage struct {
	lab             *lab.Lab
	out             io.Writer
	active, standby *lab.Box
}

// Run plays every scene. It stops with an error at the first thing that does not happen as narrated.
// The settings are YAML, laid over the demo's own. It must be called inside [lab.Sandbox].
func Run(out io.Writer, settings ...string) (err error) {
	if _, err := lab.Binary(); err != nil {
		return err
	}
	shorter := fmt.Sprintf("damping: {up_hold: %v}\nelection: {immunity: %[1]v}", hold)
	l, err := lab.New(lab.Options{Hosts: 1, Settings: append([]string{shorter}, settings...)})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	s := &stage{lab: l, out: out}
	start := time.Now()
	for i, scene := range scenes {
		fmt.Fprintf(out, "== %d/%d  %s\n\n", i+1, len(scenes), scene.title)
		if err := errors.Join(scene.play(s), l.NeverTwoHolders()); err != nil {
			return fmt.Errorf("%q did not go as it should: %w\n%s", scene.title, err, l.Logs(failureLogLines))
		}
	}
	s.say("Done in %.0f s. At no moment did both boxes hold the address.", time.Since(start).Seconds())
	return nil
}

// inOrder takes steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) say(format string, args ...any) { fmt.Fprintf(s.out, format+"\n\n", args...) }

// command is a step that runs regent on a box, and shows what it printed.
func (s *stage) command(box *lab.Box, args ...string) func() error {
	return func() error {
		result := box.CLI(args...)
		fmt.Fprintf(s.out, "    %s# regent %s\n", box, strings.Join(args, " "))
		for line := range strings.SplitSeq(strings.TrimRight(result.Stdout+result.Stderr, "\n"), "\n") {
			fmt.Fprintln(s.out, strings.TrimRight("    "+line, " "))
		}
		fmt.Fprintln(s.out)
		return result.Err()
	}
}

// settle waits until one box is active and the other is ready.
func (s *stage) settle() (err error) {
	s.active, err = s.lab.WaitSettled()
	s.standby = s.lab.Other(s.active)
	return err
}

// roleMoves waits until the standby has become the active.
func (s *stage) roleMoves() error {
	s.active, s.standby = s.standby, s.active
	err := lab.WaitFor(stepLimit, "the role to move to "+s.active.Name, func() error { return s.lab.HeldBy(s.active) })
	if err != nil {
		return err
	}
	return s.lab.WaitActive(s.active)
}

// outage causes a fault that must move the role, and tells what a client saw of it.
func (s *stage) outage(fault func() error) error {
	from, to := s.active, s.standby
	asker, err := s.lab.Ask(lab.ClientOptions{Punctual: true})
	if err != nil {
		return err
	}
	// Only the client is polled at first: asking the agents would compete with them.
	err = inOrder(fault, func() error {
		return lab.WaitFor(stepLimit, "the role to move to "+to.Name, func() error { return asker.AnsweredBy(to) })
	})
	report, stopErr := asker.Stop()
	if err := errors.Join(err, stopErr); err != nil {
		return err
	}
	if report.Answerers[0] != from.Name {
		return fmt.Errorf("%s had lost the role before the fault", from)
	}
	s.say("%s -> %s. The client went %.1f ms without an answer; requests lost: %d.",
		from, to, report.LongestGap.Seconds()*1000, report.Lost)
	return s.roleMoves()
}

// serviceGroup waits until a box reports the given raw state of its Service link, and returns the group.
func serviceGroup(box *lab.Box, raw client.State) (group client.Group, err error) {
	_, err = box.WaitStatus(fmt.Sprintf("%s to be %s", lab.Service, raw), func(status client.Status) bool {
		self, _ := status.Supervisor(box.Name)
		if len(self.Required) == 0 {
			return false
		}
		group = self.Required[0]
		return group.Raw == raw
	})
	return group, err
}
