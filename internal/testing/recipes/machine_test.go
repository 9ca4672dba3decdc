package recipes

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// A machine is a box with its own /etc, /run, host name and processes, so that a recipe's paths hold
// and a process check sees only this box.
type machine struct {
	*lab.Box
	t     *testing.T
	enter string // a program that runs its arguments on the machine
}

// boot runs in the new namespaces. The box's directory is the working directory.
const boot = `set -e
for file in passwd group hosts protocols services nsswitch.conf ld.so.cache; do
	test ! -e /etc/$file || cp /etc/$file etc/
done
mount --bind etc /etc
mount -t tmpfs -o mode=755 run /run
echo "$0" > /proc/sys/kernel/hostname || hostname "$0"
touch booted
exec sleep infinity`

// install gives a box the recipe's files and those programs, and applies its sysctls. The agent gets
// the printed configuration; only the lab's paths and timers come from variables.
func install(t *testing.T, box *lab.Box, files recipe, programs ...string) *machine {
	t.Helper()
	m := &machine{Box: box, t: t}
	for path := range files {
		m.write(path, files.on(box, path), 0o644)
	}
	m.write("etc/lab", "", 0o644)
	holder := box.Command("unshare", "--mount", "--uts", "--pid", "--fork", "--mount-proc", "sh", "-c", boot, box.Name)
	holder.Dir, holder.Stderr = box.Dir, os.Stderr
	lab.Must(t, holder.Start())
	lab.Eventually(t, box.Name+" to boot", func() bool { return m.read("booted") != nil })

	path := os.Getenv("PATH")
	for _, program := range programs {
		path += ":" + filepath.Dir(lab.Tool(t, program))
	}
	enter := fmt.Sprintf("#!/bin/sh\nPATH='%s' exec nsenter --mount=%[2]s/mnt --uts=%[2]s/uts --pid=%[2]s/pid_for_children", path, fmt.Sprintf("/proc/%d/ns", holder.Process.Pid))
	m.enter = m.write("enter", enter+` "$@"`, 0o700)
	regent, err := lab.Binary()
	lab.Must(t, err)
	box.Program, box.ConfigPath = m.write("regent", enter+" '"+regent+`' "$@"`, 0o700), configPath
	box.Env = []string{
		"REGENT_KEY_FILE=" + box.KeyFile, "REGENT_STATE_DIR=" + box.StateDir, "REGENT_SOCKET=" + box.Socket,
		"REGENT_HEARTBEAT_TIMEOUT=1s", "REGENT_DAMPING_UP_HOLD=1s", "REGENT_ELECTION_BOOT_WAIT=30s",
	}
	for line := range strings.Lines(files["/etc/sysctl.d/60-regent.conf"]) {
		if name, value, found := strings.Cut(line, " = "); found && line[0] != '#' {
			lab.Must(t, box.Sysctl(strings.ReplaceAll(name, ".", "/"), value))
		}
	}
	return m
}

func (m *machine) write(name, content string, mode os.FileMode) string {
	path := filepath.Join(m.Dir, name)
	lab.Must(m.t, os.MkdirAll(filepath.Dir(path), 0o755))
	lab.Must(m.t, os.WriteFile(path, []byte(content), mode))
	return path
}

// read returns nil for a file that is not there.
func (m *machine) read(name string) []byte {
	content, _ := os.ReadFile(filepath.Join(m.Dir, name))
	return content
}

func (m *machine) try(args ...string) (string, error) {
	out, err := m.Command("sh", append([]string{m.enter}, args...)...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s on %s: %w: %s", args, m.Name, err, out)
	}
	return string(out), nil
}

func (m *machine) run(args ...string) string {
	m.t.Helper()
	out, err := m.try(args...)
	lab.Must(m.t, err)
	return out
}

// daemon starts a program that stays in the foreground, and returns a function that kills it.
func (m *machine) daemon(command string) (kill func()) {
	m.t.Helper()
	name, _, _ := strings.Cut(command, " ")
	cmd := m.Command("sh", m.enter, "sh", "-c", fmt.Sprintf("echo $$ > /run/%s.id; exec %s >> '%s/%[1]s.log' 2>&1", name, command, m.Dir))
	lab.Must(m.t, cmd.Start())
	m.t.Cleanup(func() {
		if m.t.Failed() {
			m.t.Logf("%s on %s:\n%s", name, m.Name, m.read(name+".log"))
		}
	})
	return func() {
		m.run("sh", "-c", "kill -9 $(cat /run/"+name+".id)")
		_ = cmd.Wait() // It tells only of that signal.
	}
}

// begin checks the configuration on each supervisor, starts the agents, and waits until b is active
// and nobody has a problem.
func begin(t *testing.T, l *lab.Lab) {
	t.Helper()
	for _, box := range l.Supervisors {
		lab.Must(t, box.CLI("check").Err())
	}
	lab.Must(t, l.Start())
	settles(t, l, l.B)
}

func settles(t *testing.T, l *lab.Lab, want *lab.Box) {
	t.Helper()
	lab.Must(t, lab.Wait("a cluster without problems, with "+want.Name+" active", func() error {
		active, err := l.Settled()
		if err != nil {
			return err
		}
		status, err := active.Status()
		if err == nil && (active != want || len(status.Problems) > 0) {
			return fmt.Errorf("%s is active, with the problems %q", active, status.Problems)
		}
		return err
	}))
}
