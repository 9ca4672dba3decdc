package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A program that uses the lab runs three times over. The process that the user started only waits.
// Its child, the keeper, is process 1 of new PID and mount namespaces, and runs the program proper.
// When either of the others ends, by SIGKILL too, the keeper ends whatever is left and removes the
// scratch directory. Network namespaces have no names, so they go with their last process.
const (
	stageVariable   = "LAB_STAGE"
	scratchVariable = "LAB_SCRATCH"
	stageKeeper     = "keeper"
	stageInside     = "inside"

	// lifelineFD is the keeper's end of a pipe that closes when the user's process ends.
	lifelineFD = 3
	// signalExitBase plus a signal's number is the exit status that shells report for it.
	signalExitBase = 128
)

const forbidden = "the lab cannot make its namespaces: %w; run it as root, or allow unprivileged user " +
	"namespaces (sysctl user.max_user_namespaces above 0, kernel.unprivileged_userns_clone=1, " +
	"kernel.apparmor_restrict_unprivileged_userns=0); a container needs --privileged"

// Main runs a package's tests inside the sandbox and exits. Call it from TestMain.
func Main(m *testing.M) {
	os.Exit(Sandbox(m.Run))
}

// Sandbox starts this program again in namespaces of its own (a user namespace too when not root),
// calls run there, and returns its exit status. No process, mount or scratch file outlives it.
// Call it first in main, and exit with its result.
func Sandbox(run func() int) int {
	var status int
	var err error
	switch os.Getenv(stageVariable) {
	case stageInside:
		return run()
	case stageKeeper:
		status, err = keep()
	default:
		status, err = launchKeeper()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return status
}

// TempDir makes a directory that is removed when the sandbox ends, at the latest.
func TempDir() (string, error) {
	if err := checkSandbox(); err != nil {
		return "", err
	}
	return os.MkdirTemp(os.Getenv(scratchVariable), "")
}

func checkSandbox() error {
	if os.Getenv(stageVariable) != stageInside {
		return errors.New("the lab is used outside its sandbox; call lab.Main from TestMain, or lab.Sandbox from main")
	}
	return nil
}

func again(stage string) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("find this program: %w", err)
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), stageVariable+"="+stage)
	return cmd, nil
}

func launchKeeper() (status int, err error) {
	cmd, err := again(stageKeeper)
	if err != nil {
		return 0, err
	}
	lifeline, held, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, lifeline.Close(), held.Close()) }()
	cmd.ExtraFiles = []*os.File{lifeline}
	// In a session of its own the keeper survives a signal to the whole process group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf(forbidden, err)
	}
	forwardSignals(cmd.Process)
	return reapUntil(cmd.Process.Pid, cmd.Process.Pid)
}

func keep() (status int, err error) {
	if os.Getpid() != 1 {
		return 0, fmt.Errorf("%s is for the lab's own use; unset it", stageVariable)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return 0, fmt.Errorf(forbidden, err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return 0, fmt.Errorf(forbidden, err)
	}
	cmd, err := again(stageInside)
	if err != nil {
		return 0, err
	}
	scratch, err := os.MkdirTemp("", "lab")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, sweep(scratch)) }()
	// With TMPDIR there, the directories of testing.T and of child processes are swept too.
	cmd.Env = append(cmd.Env, scratchVariable+"="+scratch, "TMPDIR="+scratch)
	unix.CloseOnExec(lifelineFD)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	forwardSignals(cmd.Process)
	go func() {
		// Either call fails only when there is nothing left to wait for, or to kill.
		_, _ = io.Copy(io.Discard, os.NewFile(lifelineFD, "lifeline"))
		_ = cmd.Process.Kill()
	}()
	return reapUntil(-1, cmd.Process.Pid)
}

func forwardSignals(to *os.Process) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT)
	go func() {
		for s := range signals {
			if to.Signal(s) != nil {
				return
			}
		}
	}()
}

// reapUntil collects the children that which selects, as in wait4(2), until pid has ended.
func reapUntil(which, pid int) (int, error) {
	for {
		var status unix.WaitStatus
		ended, err := unix.Wait4(which, &status, 0, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, fmt.Errorf("wait for the lab: %w", err)
		case ended == pid && status.Signaled():
			return signalExitBase + int(status.Signal()), nil
		case ended == pid:
			return status.ExitStatus(), nil
		}
	}
}

// sweep runs in the keeper, where "every process" means those of the sandbox's PID namespace.
func sweep(scratch string) error {
	if err := unix.Kill(-1, unix.SIGKILL); err != nil && !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("end the lab's processes: %w", err)
	}
	if _, err := reapUntil(-1, 0); !errors.Is(err, unix.ECHILD) {
		return err
	}
	return removeTree(scratch)
}
