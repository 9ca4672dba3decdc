package lab_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	victimVariable = "LAB_TEST_VICTIM"
	nobody         = 65534
)

// beVictim uses each part of the lab that needs a privilege, leaves a mount and a frozen orphan that
// holds standard output, and waits to be killed.
func beVictim(t *testing.T) {
	l := lab.Build(t, lab.Options{FaultyDisks: true, Family: lab.DualStack})
	lab.Must(t, errors.Join(l.A.AddAddress(lab.Service, virtual), l.Partition(l.A, l.B), l.B.Launch("sleep", "600")))
	lab.Must(t, ask(t, l, lab.Virtual4).WaitAnswer(l.A))
	if holders, err := l.Holders(); err != nil || len(holders) != 1 {
		t.Fatalf("holders: %v, %v", holders, err)
	}
	orphan := l.A.Command("sh", "-c", "sleep 600 &")
	orphan.Stdout = os.Stdout
	lab.Must(t, errors.Join(orphan.Run(), l.A.FreezeAll(), l.A.UseSmallDisk(1<<20)))
	fmt.Println("ready")
	time.Sleep(2 * lab.Patience)
}

// publicCopy returns a copy of the test binary, and an empty directory, that any user can use.
func publicCopy(t *testing.T) (program, temp string) {
	t.Helper()
	dir, err := lab.TempDir()
	lab.Must(t, err)
	program, temp = filepath.Join(dir, "lab.test"), filepath.Join(dir, "tmp")
	lab.Must(t, exec.Command("install", "-m755", fmt.Sprintf("/proc/%d/exe", os.Getpid()), program).Run())
	lab.Must(t, errors.Join(os.Mkdir(temp, 0), os.Chmod(temp, 0o777), os.Chmod(dir, 0o711), os.Chmod(filepath.Dir(dir), 0o711)))
	return program, temp
}

// unprivileged runs a process as a user that is not root. In a user namespace there is but one user,
// who takes another number.
func unprivileged(t *testing.T) syscall.SysProcAttr {
	t.Helper()
	users, err := os.ReadFile("/proc/self/uid_map")
	lab.Must(t, err)
	if strings.Fields(string(users))[2] != "1" {
		return syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return inUserNamespace(nobody)
}

func inUserNamespace(id int) syscall.SysProcAttr {
	mapping := []syscall.SysProcIDMap{{ContainerID: id, Size: 1}}
	return syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: mapping, GidMappings: mapping}
}

func TestNothingOutlivesAnInterruption(t *testing.T) {
	if os.Getenv(victimVariable) != "" {
		beVictim(t)
		return
	}
	program, temp := publicCopy(t)
	run := "-test.run=^" + t.Name() + "$"
	for user, attributes := range map[string]syscall.SysProcAttr{"root": {}, "not root": unprivileged(t)} {
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
			t.Run(user+" "+signal.String(), func(t *testing.T) {
				victim := exec.Command(program, run)
				victim.Dir, victim.Env = temp, []string{victimVariable + "=1", "TMPDIR=" + temp, "PATH=" + os.Getenv("PATH")}
				victim.SysProcAttr, attributes.Setpgid = &attributes, true
				interrupt(t, victim, signal)
				if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
					t.Errorf("files left: %v, %v", left, err)
				}
			})
		}
	}
}

func interrupt(t *testing.T, victim *exec.Cmd, signal syscall.Signal) {
	output, input, err := os.Pipe()
	lab.Must(t, err)
	victim.Stdout, victim.Stderr = input, input
	lab.Must(t, errors.Join(victim.Start(), input.Close(), output.SetDeadline(time.Now().Add(lab.Patience))))
	said := bufio.NewReader(output)
	if line, _ := said.ReadString('\n'); line != "ready\n" {
		rest, err := io.ReadAll(said)
		t.Fatalf("the victim said %s%s(%v)", line, rest, err)
	}

	lab.Must(t, syscall.Kill(-victim.Process.Pid, signal))
	if err := victim.Wait(); err == nil {
		t.Error("the victim ended by itself")
	}

	if _, err := io.Copy(io.Discard, output); err != nil {
		t.Errorf("a process is left that holds the victim's output: %v", err)
	}
	lab.Must(t, output.Close())
}

func TestForbiddenNamespacesAreExplained(t *testing.T) {
	self, err := os.Executable()
	lab.Must(t, err)
	// The limit belongs to the user namespace that is made here, and goes with it.
	cmd := exec.Command("sh", "-c", `echo 0 > /proc/sys/user/max_pid_namespaces && exec "$0" -test.run='^$'`, self)
	cmd.Env, cmd.SysProcAttr = []string{}, new(inUserNamespace(0))
	if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "run it as root, or allow unprivileged user namespaces") {
		t.Errorf("%v: %s", err, out)
	}
}
