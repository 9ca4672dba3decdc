package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// These tests run Debian's agents, unchanged.

const (
	dummy      = `{name: flag, ocf: "heartbeat:Dummy", interval: 300ms}`
	dummyState = "Dummy-flag.state"
	delayState = "Delay_slow"
)

func delay(start, stop, timeout string) string {
	return fmt.Sprintf(`{name: slow, ocf: "heartbeat:Delay", timeout: %s, params: {startdelay: %s, stopdelay: %s, mondelay: 0}}`, timeout, start, stop)
}

func stageOCF(t *testing.T, settings ...string) *scene {
	t.Helper()
	s := stage(t, lab.Options{}, settings...)
	s.UseOCF(t)
	return s
}

func (s *scene) awaitFile(box *lab.Box, file string, wanted bool) {
	s.t.Helper()
	lab.Eventually(s.t, fmt.Sprintf("%s on %s to exist: %t", file, box, wanted), func() bool { return s.has(box, file) == wanted })
}

func TestOCFAgentsThroughFailoverRestartAndAKilledAgent(t *testing.T) {
	s := stageOCF(t, resources(delay("0.2", "0.2", "60s"), dummy))
	s.write(s.A, dummyState, "")
	s.begin()
	s.awaitFile(s.A, dummyState, false)
	s.write(s.B, dummyState, "as started")
	s.run(s.B, "restart")
	s.seesResource(s.B, s.B, "slow", client.ResourceRunning)
	s.seesResource(s.B, s.B, "flag", client.ResourceRunning)
	s.mentions(s.read(s.B, dummyState), "as started")

	uprootFile(t, s.B, dummyState)
	s.awaitFile(s.B, dummyState, true)
	if r := s.seesResource(s.B, s.B, "flag", client.ResourceRunning); !strings.HasSuffix(r.LastError, ": No process state file found (not running, OCF status 7)") {
		t.Errorf("the last error is %q", r.LastError)
	}

	s.must(s.B.Kill())
	s.awaitFile(s.A, delayState, true)
	if s.awaitFile(s.A, dummyState, true); s.has(s.B, dummyState) || s.has(s.B, delayState) {
		t.Error("a has started what b's guard has not stopped")
	}
}

func TestFaultEndsAnOCFStartAndATimeoutItsStop(t *testing.T) {
	s := stageOCF(t, resources(delay("0", "0", "60s")))
	s.must(s.B.Configure(resources(delay("600", "600", "10m")), "takeover: {stop_within: 1s}"))
	s.must(s.Start())
	s.awaitFile(s.B, delayState, true)
	s.must(s.B.Pull(lab.Service))
	s.seesResource(s.A, s.A, "slow", client.ResourceRunning)
	s.mentions(s.seesResource(s.A, s.B, "slow", client.ResourceStopped).LastError, "could not be stopped", "stop_within")
}

func TestSlipInAParameterIsNoFailedStop(t *testing.T) {
	s := stageOCF(t, resources(delay("0", "0", "60s")), "takeover: {on_failed_stop: block}", "damping: {up_hold: 10m}")
	s.must(s.B.Configure(resources(delay("soon", "0", "60s"))))
	s.fails(s.B, 2, "check "+s.B.ConfigPath, "resources[0].params: heartbeat:Delay rejects them: Some of the instance parameters are invalid")
	s.must(s.Start())
	s.seesResource(s.A, s.A, "slow", client.ResourceRunning)
	s.mentions(s.elected(s.A, election.TriggerUnable, "").Reason, "Some of the instance parameters are invalid")
}

func TestFilesystemThatIsBusyIsNotMountedElsewhere(t *testing.T) {
	s := stageOCF(t, "takeover: {on_failed_stop: block}")
	for _, box := range s.Supervisors {
		s.must(box.ShareMounts())
		s.must(os.Mkdir(filepath.Join(box.Dir, "srv"), 0o700))
		s.must(box.Configure(resources(fmt.Sprintf(
			`{name: disk, ocf: "heartbeat:Filesystem", interval: 1s, params: {device: none, directory: %q, fstype: tmpfs, force_unmount: false, fast_stop: true}}`,
			filepath.Join(box.Dir, "srv")))))
		t.Cleanup(func() { _ = unix.Unmount(filepath.Join(box.Dir, "srv"), unix.MNT_DETACH) }) // Only one is mounted.
	}
	mounted := func(box *lab.Box) bool {
		mounts, err := os.ReadFile("/proc/self/mounts")
		s.must(err)
		return strings.Contains(string(mounts), box.Dir+"/srv ")
	}
	s.run(s.A, "check", s.A.ConfigPath)
	if s.begin(); mounted(s.A) || !mounted(s.B) {
		t.Fatalf("mounted on a: %t, on b: %t", mounted(s.A), mounted(s.B))
	}
	s.must(unix.Unmount(filepath.Join(s.B.Dir, "srv"), 0))
	s.await(s.B, "a restart", func(status client.Status) bool {
		b, _ := status.Supervisor("b")
		return b.Resources[0].Restarts == 1 && b.Resources[0].State == client.ResourceRunning
	})

	user, err := os.Create(filepath.Join(s.B.Dir, "srv", "open"))
	s.must(err)
	s.run(s.B, "switchover")
	awaitProblemNaming(t, s.A, "resource disk could not be stopped", "Couldn't unmount")
	if mounted(s.A) || !mounted(s.B) {
		t.Fatalf("mounted on a: %t, on b: %t", mounted(s.A), mounted(s.B))
	}
	s.must(user.Close())
	if s.seesResource(s.A, s.A, "disk", client.ResourceRunning); !mounted(s.A) || mounted(s.B) {
		t.Fatalf("mounted on a: %t, on b: %t", mounted(s.A), mounted(s.B))
	}
}
