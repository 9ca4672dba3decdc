package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/sys/trust"
	"github.com/regent/regent/internal/sys/unitproxy"
)

// rootUse is a place where the file names a command that runs as root.
type rootUse struct {
	key     string
	entry   string // the key of all that the command is made from
	command hooks.Command
}

func rootUses(c *Config) (all []rootUse) {
	add := func(key, entry string, command hooks.Command) {
		if len(command.Argv) > 0 {
			all = append(all, rootUse{key, entry, command})
		}
	}
	for i, res := range c.Resources {
		if !res.AsRoot {
			continue
		}
		entry, spec := itemKey("resources", i), res.Spec()
		for _, action := range []resource.Action{resource.Start, resource.Stop, resource.Monitor, resource.Probe} {
			key := string(action)
			if spec.IsOCF() {
				key = "ocf"
			} else if action == resource.Probe {
				continue // It is the monitor's command.
			}
			add(childKey(entry, key), entry, spec.Command(action))
		}
	}
	for i, k := range c.Checks {
		if key := itemKey("checks", i) + ".command"; k.AsRoot {
			add(key, key, hooks.Command{Argv: k.Command})
		}
	}
	if h := c.Hooks; h.AsRoot {
		for _, hook := range []struct {
			name string
			argv Command
		}{
			{"before_active", h.BeforeActive}, {"on_active", h.OnActive}, {"on_standby", h.OnStandby},
			{"after_standby", h.AfterStandby}, {"on_fault", h.OnFault}, {"on_change", h.OnChange},
		} {
			add("hooks."+hook.name, "hooks."+hook.name, hooks.Command{Argv: hook.argv})
		}
	}
	return all
}

func (r *reader) runsAsRoot(key string) bool {
	return slices.ContainsFunc(r.asRoot, func(use rootUse) bool { return use.key == key })
}

// UsesRoot reports whether any command is marked as_root.
func (c *Config) UsesRoot() bool { return len(rootUses(c)) > 0 }

// RootCommands returns the commands that the file lets run as root. As for
// [Units], a fault in another key does not matter, and variables do not count.
// A file that anyone but root can change grants nothing.
func RootCommands(path string) (granted []unitproxy.Command, err error) {
	if path, err = filepath.Abs(cmp.Or(path, DefaultPath)); err != nil {
		return nil, err
	}
	if err := trust.File(path); err != nil {
		return nil, fmt.Errorf("the configuration is not root's alone: %w", err)
	}
	r := newReader(path)
	root := r.readFile()
	if root == nil {
		return nil, r.faults
	}
	var c Config
	r.fill(&c, r.fileLayer(root))
	for _, use := range rootUses(&c) {
		if !r.faulty[use.entry] {
			granted = append(granted, use.command.Grant())
		}
	}
	return granted, nil
}

// GrantedCommands is [RootCommands] for the files of all this box's agents.
func GrantedCommands() (granted []unitproxy.Command, err error) {
	for _, instance := range Instances() {
		listed, unreadable := RootCommands(instance.Path())
		granted, err = append(granted, listed...), errors.Join(err, unreadable)
	}
	return granted, err
}
