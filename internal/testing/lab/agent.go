package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/client"
)

// statusLimit keeps a frozen agent from using up a whole wait with one request.
const statusLimit = 5 * time.Second

func (b *Box) program() (string, error) {
	if b.Program != "" {
		return b.Program, nil
	}
	return Binary()
}

func (b *Box) launchAgent() error {
	program, err := b.program()
	if err != nil {
		return err
	}
	verb := "run"
	if b.Kind == ManagedNode {
		verb = "follow"
	}
	return b.Launch(program, verb, "--config", b.ConfigPath)
}

// Start starts the box's agent and waits until its socket answers. If the agent exits instead, the error
// holds its log.
func (b *Box) Start() error { return b.lab.Start(b) }

// Start starts the agents of the given boxes together, or with none given, all of them. See [Box.Start].
func (l *Lab) Start(boxes ...*Box) error {
	if len(boxes) == 0 {
		boxes = l.Agents()
	}
	for _, box := range boxes {
		if err := box.launchAgent(); err != nil {
			return err
		}
	}
	for _, box := range boxes {
		err := Wait("the agent on "+box.Name+" to answer", func() error {
			if _, err := box.Status(); box.Running() {
				return err
			}
			return nil
		})
		if err != nil {
			return err
		}
		if !box.Running() {
			return errors.Join(box.WaitExit(), fmt.Errorf("the agent on %s did not start:\n%s", box.Name, box.Log()))
		}
	}
	return nil
}

// GuardPID waits until the box has exactly one guard, and returns its process id.
func (b *Box) GuardPID() (int, error) {
	var guards []int
	err := Wait("one guard on "+b.Name, func() error {
		pids, err := b.Processes()
		guards = slices.DeleteFunc(pids, func(pid int) bool {
			line, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
			_, args, _ := strings.Cut(string(line), "\x00")
			return err != nil || !strings.HasPrefix(args, "guard\x00")
		})
		if err == nil && len(guards) != 1 {
			return fmt.Errorf("there are %d", len(guards))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return guards[0], nil
}

// API returns a Go client of the box's agent.
func (b *Box) API() *client.Client { return client.New(b.Socket) }

// Status asks the box's agent for its status.
func (b *Box) Status() (client.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), statusLimit)
	defer cancel()
	return b.API().Status(ctx)
}

// WaitStatus waits until the agent's status meets the condition, and returns that status.
func (b *Box) WaitStatus(what string, condition func(client.Status) bool) (status client.Status, err error) {
	err = Wait(what+" on "+b.Name, func() (err error) {
		if status, err = b.Status(); err == nil && !condition(status) {
			return errNotYet
		}
		return err
	})
	if errors.Is(err, errNotYet) {
		text, jsonErr := json.Marshal(status)
		err = errors.Join(fmt.Errorf("%w; the last status was %s", err, text), jsonErr)
	}
	return status, err
}

// WaitActive waits until the box says that it is active, and alone holds the virtual addresses.
func (l *Lab) WaitActive(box *Box) error {
	if _, err := box.WaitStatus("the active role", func(s client.Status) bool { return s.Role == client.RoleActive }); err != nil {
		return err
	}
	return l.WaitHolder(box)
}

// WaitSettled waits until the running agents name the same active, that box alone holds the virtual
// addresses, and every running standby is ready to take over. It returns the active.
func (l *Lab) WaitSettled() (active *Box, err error) {
	err = Wait("the cluster to settle", func() (err error) {
		active, err = l.Settled()
		return err
	})
	return active, err
}

// Settled is one look of [Lab.WaitSettled]. Its error says what is not settled yet.
func (l *Lab) Settled() (*Box, error) {
	holders, err := l.Holders()
	if err != nil || len(holders) != 1 {
		return nil, errors.Join(fmt.Errorf("the holders of the virtual addresses are %v", holders), err)
	}
	active := l.Box(holders[0])
	running := slices.DeleteFunc(l.Agents(), func(b *Box) bool { return !b.Running() })
	for _, box := range running {
		status, err := box.Status()
		if err != nil {
			return nil, err
		}
		if status.Active != active.Name || status.Role == client.RoleStarting {
			return nil, fmt.Errorf("%s holds the addresses, but %s is %s and names %q as active", active, box, status.Role, status.Active)
		}
		for _, s := range status.Supervisors {
			if box.Kind == Supervisor && slices.Contains(running, l.Box(s.Name)) && (!s.Reachable || !s.HearsUs || !s.Ready) {
				return nil, fmt.Errorf("%s finds %s not ready: %v", box, s.Name, s.NotReady)
			}
		}
	}
	return active, l.HeldBy(active)
}

// Result is how a command went.
type Result struct {
	Args           []string
	Stdout, Stderr string
	// Exit is the exit status, or -1 if it could not be run or was killed for taking too long.
	Exit int
}

// Err returns nil for exit status 0, and otherwise an error with the command and its output.
func (r Result) Err() error {
	if r.Exit == 0 {
		return nil
	}
	return fmt.Errorf("regent %s: exit status %d\n%s%s", strings.Join(r.Args, " "), r.Exit, r.Stdout, r.Stderr)
}

// CLI runs a regent command on the box, against its agent: box.CLI("rig", "a").
func (b *Box) CLI(args ...string) Result { return b.CLIWithInput(nil, args...) }

// CLIWithInput is [Box.CLI] with bytes on standard input.
func (b *Box) CLIWithInput(input []byte, args ...string) Result {
	program, err := b.program()
	if err != nil {
		return Result{Args: args, Stderr: err.Error(), Exit: -1}
	}
	var stdout, stderr bytes.Buffer
	cmd := b.command(program, args...)
	cmd.Env = append(cmd.Env, "REGENT_SOCKET="+b.Socket)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(input), &stdout, &stderr
	if err = cmd.Start(); err == nil {
		// Kill fails only if the command has just ended by itself.
		defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop()
		err = cmd.Wait()
	}
	result := Result{Args: args, Stdout: stdout.String(), Stderr: stderr.String(), Exit: cmd.ProcessState.ExitCode()}
	if result.Exit < 0 {
		result.Stderr += err.Error()
	}
	return result
}
