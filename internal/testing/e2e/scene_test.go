package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

const (
	// aMoment outlasts election.settle and election.immunity of lab.TestTimers.
	aMoment = 800 * time.Millisecond
	// aTimeout outlasts its heartbeat.timeout and damping.up_hold too, and an address check.
	aTimeout = 2 * time.Second

	// noTimeouts shows that something happens without anyone's timeout: no wait of a test lasts that long.
	noTimeouts = "heartbeat: {timeout: 2m}"
	// spare is the first extra link.
	spare = "eth1"
)

// A scene is a lab whose methods end the test when they fail. Unless split is set, the test also fails
// if two boxes ever held a virtual address at once.
type scene struct {
	*lab.Lab
	t     *testing.T
	split bool
}

// stage makes the test parallel, and builds a lab with the tests' timers and recorded hooks.
func stage(t *testing.T, options lab.Options, settings ...string) *scene {
	t.Helper()
	t.Parallel()
	options.RecordHooks, options.Settings = true, slices.Concat([]string{lab.TestTimers}, settings)
	s := &scene{Lab: lab.Build(t, options), t: t}
	t.Cleanup(func() {
		if err := s.NeverTwoHolders(); err != nil && !s.split {
			t.Error(err)
		}
	})
	return s
}

// play is stage with every agent started, and the last supervisor active.
func play(t *testing.T, options lab.Options, settings ...string) *scene {
	t.Helper()
	s := stage(t, options, settings...)
	s.begin()
	return s
}

func (s *scene) begin() {
	s.t.Helper()
	s.must(s.Start())
	last := s.Supervisors[len(s.Supervisors)-1]
	s.settles(last)
	s.hooksEndWith(last, "on_active")
}

func (s *scene) must(err error) {
	s.t.Helper()
	lab.Must(s.t, err)
}

// settles waits until all are ready and agree that the box is active.
func (s *scene) settles(want *lab.Box) {
	s.t.Helper()
	s.must(lab.Wait("the cluster to settle on "+want.Name, func() error {
		active, err := s.Settled()
		if err == nil && active != want {
			return fmt.Errorf("%s is active", active)
		}
		return err
	}))
}

func (s *scene) status(box *lab.Box) client.Status {
	s.t.Helper()
	return statusNow(s.t, box)
}

func (s *scene) await(box *lab.Box, what string, condition func(client.Status) bool) client.Status {
	s.t.Helper()
	return awaitStatusOf(s.t, box, what, condition)
}

// complains waits until one of the box's problems contains the text.
func (s *scene) complains(box *lab.Box, text string) {
	s.t.Helper()
	awaitProblemNaming(s.t, box, text)
}

// untroubled waits until none of the boxes has a problem.
func (s *scene) untroubled(boxes ...*lab.Box) {
	s.t.Helper()
	awaitNoProblems(s.t, boxes...)
}

// seesGroup waits until the observer knows a group of the owner to be in that state.
func (s *scene) seesGroup(observer, owner *lab.Box, name string, raw, damped client.State) (group client.Group) {
	s.t.Helper()
	s.await(observer, fmt.Sprintf("%s's %s to be raw %s and damped %s", owner, name, raw, damped), func(status client.Status) bool {
		supervisor, _ := status.Supervisor(owner.Name)
		return slices.ContainsFunc(supervisor.Required, func(g client.Group) bool {
			group = g
			return g.Name == name && g.Raw == raw && g.Damped == damped
		})
	})
	return group
}

// holdsVetoes waits until the box has exactly these vetoes, given in the order of their names.
func (s *scene) holdsVetoes(box *lab.Box, names ...string) []client.Veto {
	s.t.Helper()
	return s.await(box, fmt.Sprintf("the vetoes %q", names), func(status client.Status) bool {
		return slices.EqualFunc(status.Vetoes, names, func(v client.Veto, name string) bool { return v.Name == name })
	}).Vetoes
}

// run runs a command that must succeed, and returns all that it printed.
func (s *scene) run(box *lab.Box, args ...string) string {
	s.t.Helper()
	result := box.CLI(args...)
	s.must(result.Err())
	return result.Stdout + result.Stderr
}

// fails runs a command that must end with that exit status, and with the texts in its error.
func (s *scene) fails(box *lab.Box, exit int, command string, texts ...string) {
	s.t.Helper()
	result := box.CLI(strings.Fields(command)...)
	if result.Exit != exit {
		s.t.Fatalf("regent %s: exit status %d, want %d\n%s%s", command, result.Exit, exit, result.Stdout, result.Stderr)
	}
	s.mentions(result.Stderr, texts...)
}

// printed runs a command with --json.
func printed[T any](s *scene, box *lab.Box, args ...string) (value T) {
	s.t.Helper()
	result := box.CLI(append(args, "--json")...)
	s.must(result.Err())
	s.must(json.Unmarshal([]byte(result.Stdout), &value))
	return value
}

func (s *scene) mentions(output string, texts ...string) {
	s.t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			s.t.Fatalf("%q is missing from:\n%s", text, output)
		}
	}
}

// elected waits until the box has the role, checks why it got it, and returns that election.
// An empty criterion stands for any.
func (s *scene) elected(box *lab.Box, trigger election.Trigger, criterion election.Criterion) client.Election {
	s.t.Helper()
	s.must(s.WaitActive(box))
	history, err := box.API().History(s.t.Context())
	s.must(err)
	last := history[len(history)-1]
	if last.To != box.Name || last.Trigger != string(trigger) || criterion != "" && last.Criterion != string(criterion) {
		s.t.Fatalf("want %s elected on %q by %q, got %+v", box, trigger, criterion, last)
	}
	for _, earlier := range history[:len(history)-1] {
		if earlier.Epoch >= last.Epoch {
			s.t.Fatalf("epoch %d does not exceed that of %+v", last.Epoch, earlier)
		}
	}
	return last
}

func (s *scene) hooks(box *lab.Box) (names []string) {
	s.t.Helper()
	calls, err := box.Hooks()
	s.must(err)
	for _, call := range calls {
		names = append(names, call.Hook)
	}
	return names
}

func (s *scene) hooksEndWith(box *lab.Box, name string) {
	s.t.Helper()
	lab.Eventually(s.t, name+" to have run on "+box.Name, func() bool {
		names := s.hooks(box)
		return len(names) > 0 && names[len(names)-1] == name
	})
}

func (s *scene) record() lab.Record {
	s.t.Helper()
	record, err := s.Watcher.Record()
	s.must(err)
	return record
}

// still checks that for so long no virtual address is gained or lost, and that these boxes hold them.
func (s *scene) still(during time.Duration, holders ...*lab.Box) {
	s.t.Helper()
	before := s.record()
	if !slices.EqualFunc(before.Holders(), holders, func(name string, box *lab.Box) bool { return name == box.Name }) {
		s.t.Fatalf("the holders are %v, want %v", before.Holders(), holders)
	}
	lab.Consistently(s.t, during, "no address moves", func() bool { return len(s.record().Moves) == len(before.Moves) })
}

func (s *scene) vacant() {
	s.t.Helper()
	lab.Eventually(s.t, "nobody to hold the addresses", func() bool { return len(s.record().Holders()) == 0 })
}

func (s *scene) ask(address string) *lab.Client {
	s.t.Helper()
	c, err := s.Ask(lab.ClientOptions{Address: address, Rate: 100})
	s.must(err)
	return c
}

// answered stops a client once the last box answers it, and checks that these boxes took turns.
func (s *scene) answered(c *lab.Client, boxes ...*lab.Box) lab.Report {
	s.t.Helper()
	s.must(c.WaitAnswer(boxes[len(boxes)-1]))
	report, err := c.Stop()
	s.must(err)
	if !slices.EqualFunc(report.Answerers, boxes, func(name string, box *lab.Box) bool { return name == box.Name }) {
		s.t.Fatalf("the client was answered by %v, want %v", report.Answerers, boxes)
	}
	return report
}

// undisturbed returns a check that the active has served on since the call: the same epoch, no move of
// an address, no hook on any supervisor, and no packet lost.
func (s *scene) undisturbed(active *lab.Box) (check func()) {
	s.t.Helper()
	s.hooksEndWith(active, "on_active")
	allHooks := func() (all string) {
		for _, box := range s.Supervisors {
			all += fmt.Sprintln(box, s.hooks(box))
		}
		return all
	}
	c, epoch, moves, hooks := s.ask(""), s.status(active).Epoch, len(s.record().Moves), allHooks()
	return func() {
		s.t.Helper()
		status := s.await(active, "the active role", func(status client.Status) bool { return status.Role == client.RoleActive })
		if report := s.answered(c, active); report.Lost > 0 {
			s.t.Errorf("the client lost %d of %d packets", report.Lost, report.Sent)
		}
		if status.Epoch != epoch {
			s.t.Errorf("the epoch went from %d to %d", epoch, status.Epoch)
		}
		if since := s.record().Moves[moves:]; len(since) > 0 {
			s.t.Errorf("addresses moved: %v", since)
		}
		if now := allHooks(); now != hooks {
			s.t.Errorf("the hooks that ran went from\n%sto\n%s", hooks, now)
		}
	}
}

// write puts a file in the directory where the box's hooks run.
func (s *scene) write(box *lab.Box, name, text string) {
	s.t.Helper()
	plantFile(s.t, box, name, text)
}

// read returns a file of that directory, or "" if there is none yet.
func (s *scene) read(box *lab.Box, name string) string {
	s.t.Helper()
	return plantedFile(s.t, box, name)
}
