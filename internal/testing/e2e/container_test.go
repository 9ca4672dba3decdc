package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/testing/lab"
)

func processStat(pid int) procfs.ProcStat {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStat{}
	}
	stat, _ := process.Stat() // empty if the process has just gone
	return stat
}

func parentOf(pid int) int { return processStat(pid).PPID }

// childrenOf includes those that have ended and were not collected.
func childrenOf(pid int) (children []int) {
	all, _ := procfs.AllProcs()
	for _, process := range all {
		if parentOf(process.PID) == pid {
			children = append(children, process.PID)
		}
	}
	return children
}

// playContained runs b as a container does: as process 1 of a namespace of its own,
// with variables in place of a file. It returns process 1 and the agent, once b is active.
func playContained(t *testing.T, variables ...string) (s *scene, first, agent int) {
	t.Helper()
	s = stage(t, lab.Options{})
	key, err := os.ReadFile(s.B.KeyFile)
	s.must(err)
	member := func(box *lab.Box, id int) string {
		return fmt.Sprintf("{name: %s, id: %d, addresses: [%s, %s]}", box.Name, id, box.Address(lab.Heartbeat), box.Address(lab.Service))
	}
	s.B.Env = append(variables, config.DirVariable+"="+t.TempDir(),
		"REGENT_CLUSTER="+lab.Cluster, "REGENT_NODE=b", "REGENT_KEY="+string(key), "REGENT_STATE_DIR="+s.B.StateDir, "REGENT_SOCKET="+s.B.Socket,
		"REGENT_SUPERVISORS=["+member(s.A, 1)+", "+member(s.B, 2)+"]", "REGENT_REQUIRED=eth0", "REGENT_HEARTBEAT_TIMEOUT=1s",
		"REGENT_VIRTUAL_ADDRESSES=[{address: "+lab.Virtual4+"/24, interface: eth0}]", "REGENT_ELECTION_BOOT_WAIT=30s")
	program, err := lab.Binary()
	s.must(err)
	s.must(s.B.Launch("unshare", "--pid", "--fork", "--mount-proc", program, "run"))
	s.must(s.A.Start())
	s.settles(s.B)
	first = childrenOf(s.B.PID())[0]
	children := childrenOf(first)
	return s, first, children[slices.IndexFunc(children, func(pid int) bool { return strings.HasPrefix(processStat(pid).Comm, "regent") })]
}

func TestAContainerHandsOverWhenItIsStopped(t *testing.T) {
	s, first, _ := playContained(t, "REGENT_HOOKS_ON_ACTIVE=for i in 1 2 3; do sleep 0.1 & done; env >variables.new; mv variables.new variables")
	lab.Eventually(t, "on_active", func() bool { return s.read(s.B, "variables") != "" })
	if strings.Contains(s.read(s.B, "variables"), "REGENT_KEY=") {
		t.Error("the hook was given the key")
	}
	lab.Eventually(t, "the hook's orphans to be collected", func() bool { return len(childrenOf(first)) == 1 })

	s.must(unix.Kill(first, unix.SIGHUP))
	s.must(s.B.WaitLog("reloaded the environment"))
	s.mentions(s.run(s.B, "restart"), "b restarted as active")
	s.holdsVetoes(s.B) // A restart holds one for a moment, and a stop under a veto would park.

	s.must(unix.Kill(first, unix.SIGTERM))
	s.must(s.B.WaitExit())
	s.must(s.WaitActive(s.A))
	s.must(s.B.WaitLog("b hands over to a"))
}

func TestAContainerOutlastsItsAgentUntilTheGuardHasDemoted(t *testing.T) {
	s, _, agent := playContained(t, "REGENT_HOOKS_ON_STANDBY=sleep 0.5; echo $REGENT_HOOK_REASON >demoted")
	s.must(unix.Kill(agent, unix.SIGKILL))
	if err := s.B.WaitExit(); err == nil || !strings.Contains(err.Error(), "exit status 137") {
		t.Errorf("the container ended with %v", err)
	}
	s.mentions(s.read(s.B, "demoted"), "the agent died")
	s.must(s.WaitActive(s.A))
}

func TestKillingAWholeContainerLeavesOneHolder(t *testing.T) {
	s, first, _ := playContained(t)
	asker := s.ask(lab.Virtual4)
	s.must(unix.Kill(first, unix.SIGKILL))
	s.must(s.WaitActive(s.A))
	s.answered(asker, s.B, s.A)
}
