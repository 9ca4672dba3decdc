package lab

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// Processes lists the live processes in the namespace, orphans included, in order of their ids.
func (n *Namespace) Processes() ([]int, error) {
	var own unix.Stat_t
	if err := unix.Fstat(n.FD(), &own); err != nil {
		return nil, fmt.Errorf("identify the namespace: %w", err)
	}
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	var pids []int
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		var its unix.Stat_t
		if unix.Stat("/proc/"+entry.Name()+"/ns/net", &its) == nil && its.Ino == own.Ino && its.Dev == own.Dev {
			pids = append(pids, pid)
		}
	}
	slices.Sort(pids)
	return pids, nil
}

// SignalProcesses sends a signal to every process in the namespace.
func (n *Namespace) SignalProcesses(signal unix.Signal) error {
	pids, err := n.Processes()
	return errors.Join(err, signalEach(pids, signal))
}

// KillProcesses kills every process in the namespace and waits until they are gone. All are stopped
// first, so that none can react to the death of another.
func (n *Namespace) KillProcesses() error {
	return Wait("the namespace's processes to end", func() error {
		pids, err := n.Processes()
		if err != nil || len(pids) == 0 {
			return err
		}
		return errors.Join(fmt.Errorf("%v are left", pids), signalEach(pids, unix.SIGSTOP), signalEach(pids, unix.SIGKILL))
	})
}

func signalEach(pids []int, signal unix.Signal) error {
	for _, pid := range pids {
		if err := unix.Kill(pid, signal); err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("send %s to process %d: %w", unix.SignalName(signal), pid, err)
		}
	}
	return nil
}
