package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// commands is a resource that runs while the file NAME.up exists. Its starts and stops go to the diary.
// An action fails while a file fail-ACTION-NAME exists, and a start waits while hang-NAME does.
func commands(name string) string {
	return strings.ReplaceAll(`{name: @, interval: 50ms,
		start: 'echo start @ >>diary; while [ -e hang-@ ]; do sleep 0.05; done; if [ -e fail-start-@ ]; then echo no licence; exit 1; fi; touch @.up',
		stop: 'echo stop @ >>diary; if [ -e fail-stop-@ ]; then echo still busy; exit 1; fi; rm -f @.up',
		monitor: 'if [ -e fail-monitor-@ ]; then echo no answer; exit 1; fi; test -e @.up'}`, "@", name)
}

// blind is a resource without a monitor.
func blind(name string) string {
	return fmt.Sprintf(`{name: %s, start: 'echo start %[1]s >>diary', stop: 'echo stop %[1]s >>diary'}`, name)
}

func resources(entries ...string) string {
	return "resources: [" + strings.NewReplacer("\n", " ", "\t", "").Replace(strings.Join(entries, ", ")) + "]"
}

const diaryHooks = `hooks: {on_active: 'echo on_active >>diary', on_standby: 'echo on_standby >>diary'}`

// playResources starts a pair whose hooks write to the diary too.
func playResources(t *testing.T, settings ...string) *scene {
	t.Helper()
	s := stage(t, lab.Options{}, append([]string{diaryHooks}, settings...)...)
	s.must(s.Start())
	s.settles(s.B)
	return s
}

// diaryGains waits until the box's diary is exactly these lines, and empties it.
func (s *scene) diaryGains(box *lab.Box, lines ...string) {
	s.t.Helper()
	s.must(lab.Wait(fmt.Sprintf("%s's diary to read %q", box, lines), func() error {
		if got := s.read(box, "diary"); got != strings.Join(append(lines, ""), "\n") {
			return fmt.Errorf("it reads %q", got)
		}
		return nil
	}))
	s.write(box, "diary", "")
}

func (s *scene) diaryRests(box *lab.Box) {
	s.t.Helper()
	lab.Consistently(s.t, aMoment, "nothing starts or stops on "+box.Name, func() bool { return s.read(box, "diary") == "" })
}

// seesResource waits until the viewer knows a resource of the owner to be in that state.
func (s *scene) seesResource(viewer, owner *lab.Box, name string, state client.ResourceState) (found client.Resource) {
	s.t.Helper()
	awaitEntryOf(s.t, viewer, owner, fmt.Sprintf("%s to be %s", name, state), func(sup client.Supervisor) bool {
		return slices.ContainsFunc(sup.Resources, func(r client.Resource) bool {
			found = r
			return r.Name == name && r.State == state
		})
	})
	return found
}

func (s *scene) has(box *lab.Box, file string) bool {
	_, err := os.Stat(filepath.Join(box.Dir, file))
	return err == nil
}

func TestResourcesMoveInOrderAndTheGuardStopsThem(t *testing.T) {
	s := playResources(t, resources(commands("one"), blind("two")))
	s.diaryGains(s.B, "start one", "start two", "on_active")
	s.seesResource(s.B, s.A, "one", client.ResourceStopped)
	s.diaryGains(s.A)
	s.run(s.B, "switchover")
	s.diaryGains(s.B, "on_standby", "stop two", "stop one")
	s.diaryGains(s.A, "start one", "start two", "on_active")

	s.must(s.A.Kill())
	s.diaryGains(s.A, "on_standby", "stop two", "stop one")
	s.diaryGains(s.B, "start one", "start two", "on_active")
}

func TestStalledAgentLearnsWhatItsGuardStopped(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, resources(commands("one")), `hooks: {after_standby: 'echo after >>diary'}`)
	s.write(s.B, "hang-one", "")
	s.must(s.Start())
	s.diaryGains(s.B, "start one")
	s.must(s.B.Freeze())
	s.diaryGains(s.B, "on_standby", "stop one", "after")
	uprootFile(t, s.B, "hang-one")
	s.must(s.B.Thaw())
	s.settles(s.A)
	if r := s.seesResource(s.A, s.B, "one", client.ResourceStopped); r.LastError != "" {
		t.Errorf("the agent's stall is blamed on the resource: %s", r.LastError)
	}
	if s.diaryRests(s.B); s.has(s.B, "one.up") {
		t.Error("the start went on after the guard's stop")
	}
}

func TestStandbyStopsOnlyTheResourcesThatItFinds(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, resources(commands("one"), commands("two"), blind("three")))
	s.write(s.A, "two.up", "")
	s.must(s.Start())
	s.settles(s.B)
	s.seesResource(s.A, s.A, "one", client.ResourceStopped)
	s.diaryGains(s.A, "stop two")
}

func TestFailedMonitorRestartsOnceAndThenMovesTheRole(t *testing.T) {
	s := playResources(t, resources(commands("one"), commands("two")), withHTTP)
	s.diaryGains(s.B, "start one", "start two", "on_active")
	epoch := s.status(s.B).Epoch
	uprootFile(t, s.B, "one.up")
	s.diaryGains(s.B, "stop one", "start one")
	s.diaryRests(s.B)
	if r := s.seesResource(s.A, s.B, "one", client.ResourceRunning); r.Restarts != 1 || r.Failures != 1 || s.status(s.B).Epoch != epoch {
		t.Errorf("after a restart in place: %+v, in epoch %d", r, s.status(s.B).Epoch)
	}
	awaitSeries(t, s.A, "regent_resource_restarts_total", `resource="one"`, `supervisor="b"`, "} 1")

	s.write(s.B, "fail-monitor-two", "")
	s.mentions(s.elected(s.A, election.TriggerCheckFailed, "").Reason, "resource two", "no answer")
	s.diaryGains(s.B, "stop two", "start two", "on_standby", "stop two", "stop one")
	s.mentions(s.seesResource(s.A, s.B, "two", client.ResourceStopped).LastError, "no answer")
	s.mentions(s.A.CLI("status").Stdout, "resource two", "stopped (1 restart)", "b, last error at")
}

func TestNothingIsRestartedUnderAVeto(t *testing.T) {
	s := playResources(t, resources(commands("one")))
	s.diaryGains(s.B, "start one", "on_active")
	s.run(s.A, "maintenance", "on")
	uprootFile(t, s.B, "one.up")
	s.complains(s.A, "not restarted while a veto is held")
	s.run(s.B, "reload")
	s.run(s.B, "restart")
	s.complains(s.B, "not restarted while a veto is held")
	s.diaryRests(s.B)
	s.run(s.A, "maintenance", "off")
	s.diaryGains(s.B, "stop one", "start one")
	s.untroubled(s.A, s.B)
	s.diaryGains(s.A)
}

func TestFailedStartHoldsTheRestBackAndMovesTheRole(t *testing.T) {
	s := stage(t, lab.Options{}, diaryHooks, resources(commands("one"), commands("two")), "damping: {up_hold: 10m}")
	s.write(s.A, "fail-start-one", "")
	s.write(s.B, "fail-start-one", "")
	s.must(s.Start())
	s.diaryGains(s.B, "start one", "on_standby", "stop one")
	s.diaryGains(s.A, "start one")
	awaitProblemNaming(t, s.B, "a: resource one could not be started", "no licence")

	// With no able box left the role stays, and a reload tries again.
	s.run(s.A, "reload")
	s.diaryGains(s.A, "stop one", "start one")
	s.seesResource(s.A, s.A, "one", client.ResourceFailed)
	s.write(s.A, "one.up", "")
	s.diaryGains(s.A, "start two", "on_active")
	s.seesResource(s.B, s.A, "one", client.ResourceRunning)
}

func TestFailedStopOfAResourceBlocksItsStartElsewhere(t *testing.T) {
	s := playResources(t, resources(commands("one")), "takeover: {on_failed_stop: block}")
	s.diaryGains(s.B, "start one", "on_active")
	s.write(s.B, "fail-stop-one", "")
	s.run(s.B, "switchover")
	awaitProblemNaming(t, s.A, "resource one could not be stopped", "still busy")
	s.diaryRests(s.A)
	uprootFile(t, s.B, "fail-stop-one")
	s.diaryGains(s.A, "start one", "on_active")
	s.untroubled(s.A, s.B)
}

// The same edits must have the same effect whether a reload or a restart brings them.
func TestNewSettingsTouchOnlyWhatChanged(t *testing.T) {
	for _, command := range []string{"reload", "restart"} {
		t.Run(command, func(t *testing.T) {
			s := playResources(t, resources(commands("one"), blind("two"), commands("three")))
			s.diaryGains(s.B, "start one", "start two", "start three", "on_active")
			epoch := s.status(s.B).Epoch
			apply := func(entries ...string) {
				t.Helper()
				s.must(s.B.Configure(resources(entries...)))
				s.run(s.B, command)
			}
			retimed, changed := strings.Replace(commands("one"), "50ms", "60ms", 1), strings.ReplaceAll(blind("two"), "t two", "t second")
			changed = strings.ReplaceAll(changed, "p two", "p second")
			apply(retimed, changed, commands("three"))
			s.diaryGains(s.B, "stop two", "start second")
			apply(retimed, changed, blind("four"))
			s.diaryGains(s.B, "stop three", "start four")
			s.seesResource(s.A, s.B, "one", client.ResourceRunning)

			uprootFile(t, s.B, "one.up") // It is still monitored.
			s.diaryGains(s.B, "stop one", "start one")
			if s.diaryGains(s.A); s.status(s.B).Epoch != epoch {
				t.Errorf("the epoch went from %d to %d", epoch, s.status(s.B).Epoch)
			}
		})
	}
}

func TestNobodyWaitsForAfterStandbyOrOnFault(t *testing.T) {
	const slow = ` $REGENT_HOOK_ROLE $REGENT_HOOK_REASON >>told; while [ -e slow ]; do sleep 0.05; done; echo >>ended'`
	s := playResources(t, `hooks: {timeout: 10m, after_standby: 'echo after`+slow+`, on_fault: 'echo fault`+slow+`}`)
	s.diaryGains(s.B, "on_active")
	s.write(s.B, "slow", "")
	s.must(s.B.Pull(lab.Service))
	s.diaryGains(s.A, "on_active")
	s.awaitLines(s.B, "told", 2)
	s.mentions(s.read(s.B, "told"), "fault active eth0 is down", "after standby ")

	s.must(s.B.Plug(lab.Service))
	s.settles(s.A)
	s.run(s.A, "switchover")
	s.diaryGains(s.B, "on_standby", "on_active")
	uprootFile(t, s.B, "slow")
	s.awaitLines(s.B, "ended", 2)
	s.awaitLines(s.A, "ended", 1)
	if a, b := s.read(s.A, "told"), s.read(s.B, "told"); strings.Contains(a, "fault") || strings.Count(b, "\n") != 2 {
		t.Errorf("a was told %q, and b %q", a, b)
	}
}

func TestAfterStandbyOutlastsTheAgent(t *testing.T) {
	s := playResources(t, `hooks: {timeout: 10m, after_standby: 'sleep 0.3; while [ -e slow ]; do sleep 0.05; done; echo after >>diary'}`)
	s.diaryGains(s.B, "on_active")
	s.must(s.B.Stop())
	s.diaryGains(s.B, "on_standby", "after")

	s.diaryGains(s.A, "on_active")
	s.write(s.A, "slow", "")
	s.must(s.A.Kill())
	s.diaryGains(s.A, "on_standby")
	s.must(s.A.Start()) // The old guard's hook must not keep it from starting.
	s.must(s.B.Start())
	s.await(s.A, "an active", func(status client.Status) bool { return status.Active != "" })
	uprootFile(t, s.A, "slow")
	lab.Eventually(t, "the guard's after_standby", func() bool { return strings.Contains(s.read(s.A, "diary"), "after") })
}

func TestOnFaultHearsOfFaultsThatOnlyAnActiveFinds(t *testing.T) {
	s := stage(t, lab.Options{}, resources(commands("one")), `hooks: {on_fault: 'echo $REGENT_HOOK_REASON >>told'}`)
	s.write(s.B, "fail-start-one", "")
	s.must(s.A.Configure(`hooks: {before_active: 'test ! -e refuse'}`))
	s.must(s.Start())
	s.awaitLines(s.B, "told", 1)
	s.mentions(s.read(s.B, "told"), "resource one could not be started")

	s.settles(s.A)
	uprootFile(t, s.B, "fail-start-one")
	s.run(s.A, "switchover")
	s.write(s.A, "refuse", "")
	s.settles(s.B)
	s.fails(s.B, 1, "switchover", "before_active")
	s.awaitLines(s.A, "told", 1)
	s.mentions(s.read(s.A, "told"), "before_active")
}
