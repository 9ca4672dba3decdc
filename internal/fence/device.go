// Package fence switches supervisors off through the standard fence agents, and
// asks their devices for their status before they are needed.
//
// A fence agent is a program that reads NAME=VALUE lines from its standard
// input, one of which is the action. So no parameter is ever in its arguments
// or its environment.
package fence

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/role/hooks"
)

// Device is how one supervisor is switched off.
type Device struct {
	Supervisor string
	Agent      string // a program's name or path
	Params     map[string]string
	// ParamsFile holds further parameters, all of them secret; or is empty. It
	// is read for each run, so a new password needs no reload.
	ParamsFile string
	Timeout    time.Duration // for each run of the agent
	Interval   time.Duration // between questions for its status
}

// Power is what a device says of its supervisor.
type Power string

// The states of the power.
const (
	On  Power = "on"
	Off Power = "off"
)

// Action is what a fence agent is told to do.
type Action string

// The actions that regent uses. It never reboots: the box might come back with
// the fault that cut it off, and a reboot cannot be confirmed.
const (
	ActionOff      Action = "off"
	ActionStatus   Action = "status"
	actionMetadata Action = "metadata"
)

// exitOff is how the action status says that the power is off. 0 says on.
const exitOff = 2

// SwitchOff returns nil only if the device, asked again afterwards, says that
// the power is off.
func (d Device) SwitchOff(ctx context.Context) error {
	if err := d.run(ctx, ActionOff); err != nil {
		return err
	}
	power, err := d.Status(ctx)
	switch {
	case err != nil:
		return fmt.Errorf("it is not confirmed off: %w", err)
	case power != Off:
		return fmt.Errorf("%s reported success, but the device says that the power is still on", d.Agent)
	}
	return nil
}

// Status asks the device whether its supervisor has power.
func (d Device) Status(ctx context.Context) (Power, error) {
	err := d.run(ctx, ActionStatus)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == exitOff {
		return Off, nil
	} else if err != nil {
		return "", err
	}
	return On, nil
}

// run runs one action. Its error quotes the agent, without the secrets.
func (d Device) run(ctx context.Context, action Action) error {
	params := map[string]string{"nodename": d.Supervisor}
	maps.Copy(params, d.Params)
	secrets, err := ReadParams(d.ParamsFile)
	if err != nil {
		return err
	}
	for _, p := range secrets {
		params[p.Name] = p.Value
	}
	output, err := call(ctx, d.Agent, action, params, d.Timeout)
	if err == nil {
		return nil
	}
	if words := lastWords(hide(output, secretValues(d.Params, secrets))); words != "" {
		return fmt.Errorf("%w (it printed: %s)", err, words)
	}
	return err
}

// call returns what the agent printed, secrets included. Its error has none of that.
func call(ctx context.Context, agent string, action Action, params map[string]string, timeout time.Duration) (string, error) {
	program, err := Find(agent)
	if err != nil {
		return "", fmt.Errorf("this box has no fence agent %s; install it", agent)
	}
	var input strings.Builder
	for _, name := range slices.Sorted(maps.Keys(params)) {
		fmt.Fprintf(&input, "%s=%s\n", name, params[name])
	}
	fmt.Fprintf(&input, "action=%s\n", action) // Of two lines of one name, the last counts.
	var output transcript
	_, err = hooks.Run(ctx, hooks.Command{Argv: []string{program}, Timeout: timeout, Input: input.String(), Output: &output})
	return output.String(), err
}

// Directories are where distributions install fence agents. A user's PATH may lack them.
func Directories() []string { return []string{"/usr/sbin", "/sbin"} }

// Find returns the path of an agent's program.
func Find(agent string) (string, error) {
	program, err := exec.LookPath(agent)
	if err == nil || filepath.IsAbs(agent) {
		return program, err
	}
	for _, dir := range Directories() {
		if program, err := exec.LookPath(filepath.Join(dir, agent)); err == nil {
			return program, nil
		}
	}
	return "", err
}
