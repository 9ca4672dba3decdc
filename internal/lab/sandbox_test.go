package lab_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/internal/lab"
)

const victimVariable = "LAB_TEST_VICTIM"

// beVictim leaves a frozen orphan that holds standard output, and a mount, and waits to be killed.
func beVictim(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	orphan := l.A.Command("sh", "-c", "sleep 600 &")
	orphan.Stdout = os.Stdout
	lab.Must(t, errors.Join(orphan.Run(), l.A.FreezeAll(), l.A.UseSmallDisk(1<<20)))
	fmt.Println("ready")
	time.Sleep(2 * lab.Patience)
}

func TestNothingOutlivesSIGKILL(t *testing.T) {
	if os.Getenv(victimVariable) != "" {
		beVictim(t)
		return
	}
	self, err := os.Executable()
	lab.Must(t, err)
	temp := t.TempDir()
	victim := exec.Command(self, "-test.run=^"+t.Name()+"$")
	victim.Env = []string{victimVariable + "=1", "TMPDIR=" + temp, "PATH=" + os.Getenv("PATH")}
	victim.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	output, input, err := os.Pipe()
	lab.Must(t, err)
	victim.Stdout, victim.Stderr = input, input
	lab.Must(t, errors.Join(victim.Start(), input.Close(), output.SetDeadline(time.Now().Add(lab.Patience))))
	if line, err := bufio.NewReader(output).ReadString('\n'); line != "ready\n" {
		t.Fatalf("the victim said %q, %v", line, err)
	}

	lab.Must(t, syscall.Kill(-victim.Process.Pid, syscall.SIGKILL))
	if err := victim.Wait(); err == nil {
		t.Error("the victim ended by itself")
	}

	if _, err := io.Copy(io.Discard, output); err != nil {
		t.Errorf("a process is left that holds the victim's output: %v", err)
	}
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("files left: %v, %v", left, err)
	}
	lab.Must(t, output.Close())
}
