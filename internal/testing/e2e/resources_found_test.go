package e2e

import (
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// Nothing of regent's has started it, as when another cluster manager has left a disk mounted.
func TestResourceFoundAtTheFirstStartBlocksItsStartElsewhere(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, resources(commands("one")), "takeover: {on_failed_stop: block}")
	s.write(s.A, "one.up", "")
	s.write(s.A, "fail-stop-one", "")
	s.must(s.Start())
	awaitProblemNaming(t, s.B, "resource one could not be stopped", "still busy")
	s.must(s.WaitActive(s.B))
	s.diaryRests(s.B)
	uprootFile(t, s.A, "fail-stop-one")
	s.diaryGains(s.B, "start one", "on_active")
	if s.untroubled(s.A, s.B); s.has(s.A, "one.up") {
		t.Error("it still runs on a")
	}
}

func TestSlowStopOfAFoundResourceIsWaitedFor(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, "takeover: {on_failed_stop: block}", resources(
		`{name: one, start: 'touch up', stop: 'while [ -e slow ]; do sleep 0.05; done; rm -f up', monitor: 'test -e up'}`))
	s.write(s.A, "up", "")
	s.write(s.A, "slow", "")
	s.must(s.Start())
	s.seesResource(s.B, s.A, "one", client.ResourceStopping)
	lab.Consistently(t, aTimeout, "b starts nothing", func() bool { return !s.has(s.B, "up") })
	uprootFile(t, s.A, "slow")
	s.settles(s.B)
	s.awaitFile(s.B, "up", true)
	s.awaitFile(s.A, "up", false)
}

func TestHangingMonitorCountsAsFailed(t *testing.T) {
	s := playResources(t, resources(
		`{name: one, interval: 50ms, timeout: 1s, start: 'touch up', stop: 'rm -f up', monitor: 'while [ -e hang ]; do sleep 0.05; done; test -e up'}`))
	s.seesResource(s.B, s.B, "one", client.ResourceRunning)
	s.write(s.B, "hang", "")
	s.mentions(s.elected(s.A, election.TriggerCheckFailed, "").Reason, "timed out after 1s", "a restart did not help")
	s.awaitFile(s.B, "up", false)
}

func TestBoxThatCannotStopAFoundResourceIsFenced(t *testing.T) {
	for name, options := range map[string]lab.Options{"pair": {}, "quorum": {Witness: true}} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, options, diaryHooks, resources(commands("one")), `takeover: {fence: 'echo fence $REGENT_HOOK_PEER >>diary'}`)
			s.write(s.A, "one.up", "")
			s.write(s.A, "fail-stop-one", "")
			s.must(s.Start())
			s.diaryGains(s.B, "fence a", "start one", "on_active")
		})
	}
}

func TestWinnerStartsAFoundResourceAnew(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, resources(commands("one")), "takeover: {on_failed_stop: block}")
	s.write(s.B, "one.up", "")
	s.must(s.Start())
	s.settles(s.B)
	s.diaryGains(s.B, "on_standby", "stop one", "start one", "on_active")
	s.diaryGains(s.A)
}
