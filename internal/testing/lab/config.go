package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/regent/regent/internal/cluster/keys"
)

// Cluster is the cluster's name in every lab.
const Cluster = "lab"

// TestTimers are settings for tests. They shorten the long waits, and lengthen the heartbeat timeout so
// that a starved test machine is not taken for a dead box.
const TestTimers = `
heartbeat: {interval: 50ms, timeout: 1s}
damping: {up_hold: 1s}
election: {settle: 200ms, immunity: 500ms, boot_wait: 10s}
`

// recordingHooks append to a file in the box's directory, which is given as the argument.
const recordingHooks = `
hooks:
  before_active: 'echo "before_active $REGENT_HOOK_EPOCH $REGENT_HOOK_ACTIVE" >> "%[1]s"'
  on_active: 'echo "on_active $REGENT_HOOK_EPOCH $REGENT_HOOK_ACTIVE" >> "%[1]s"'
  on_standby: 'echo "on_standby $REGENT_HOOK_EPOCH $REGENT_HOOK_ACTIVE" >> "%[1]s"'
`

const recordingNodeHooks = `
hooks:
  on_change: 'echo "on_change $REGENT_HOOK_EPOCH $REGENT_HOOK_ACTIVE" >> "%s"'
`

// configure writes a fresh cluster key, and a configuration for each agent.
func (l *Lab) configure() error {
	key := keys.Generate()
	nodeKey := keys.NodeKeyFor(key, Cluster).Line()
	for _, box := range l.Agents() {
		line, hooks, settings := key.Line(), recordingHooks, l.options.Settings
		if box.Kind == ManagedNode {
			line, hooks, settings = nodeKey, recordingNodeHooks, nil
		}
		if l.options.RecordHooks {
			settings = append([]string{fmt.Sprintf(hooks, box.hooksPath())}, settings...)
		}
		err := errors.Join(os.WriteFile(box.KeyFile, []byte(line+"\n"), 0o600),
			os.WriteFile(box.nodeKeyFile(), []byte(nodeKey+"\n"), 0o600),
			os.WriteFile(box.ConfigPath, []byte(box.baseConfig()), 0o600))
		if err := errors.Join(err, box.Configure(settings...)); err != nil {
			return err
		}
	}
	return nil
}

func (b *Box) nodeKeyFile() string {
	if b.Kind == ManagedNode {
		return b.KeyFile
	}
	return filepath.Join(b.Dir, "node.key")
}

func (b *Box) baseConfig() string {
	var out strings.Builder
	fmt.Fprintf(&out, "cluster: %s\nnode: %s\nstate_dir: %q\nsocket: %q\nlog: {format: text}\n", Cluster, b.Name, b.StateDir, b.Socket)
	out.WriteString("supervisors:\n")
	for _, s := range b.lab.Supervisors {
		fmt.Fprintf(&out, "  - {name: %s, id: %d, addresses: %s}\n", s.Name, s.number, s.paths())
	}
	if b.lab.options.Nodes > 0 {
		fmt.Fprintf(&out, "fleet: {key_file: %q}\n", b.nodeKeyFile())
	}
	if b.Kind == ManagedNode {
		return out.String()
	}
	fmt.Fprintf(&out, "key_file: %q\n%srequired:\n", b.KeyFile, b.lab.WitnessSetting())
	for _, s := range b.lab.options.segments() {
		if s.link != Heartbeat {
			fmt.Fprintf(&out, "  - %s\n", s.link)
		}
	}
	out.WriteString("virtual_addresses:\n")
	for _, prefix := range b.lab.Virtual() {
		fmt.Fprintf(&out, "  - {address: \"%s\", interface: %s}\n", prefix, Service)
	}
	return out.String()
}

// WitnessSetting returns the setting that lists the witness, or "" if there is none. To begin as a pair
// and add the witness later, start with the setting "witnesses: null", and then Configure this.
func (l *Lab) WitnessSetting() string {
	if l.Witness == nil {
		return ""
	}
	return fmt.Sprintf("witnesses: [{name: %s, addresses: %s}]\n", l.Witness.Name, l.Witness.paths())
}

func (b *Box) paths() string {
	if b.lab.options.NoHeartbeatLink {
		return fmt.Sprintf("[%q]", b.Address(Service))
	}
	return fmt.Sprintf("[%q, %q]", b.Address(Heartbeat), b.Address(Service))
}

// Configure lays YAML documents over the box's configuration file. Mappings are merged key by key, null
// removes a key, and any other value replaces the old one. A running agent needs a reload to see it.
//
//	box.Configure("damping: {up_hold: 1s}", "required: [{name: up, interfaces: [eth0, eth1], min_up: 1}]")
func (b *Box) Configure(settings ...string) error {
	text, err := os.ReadFile(b.ConfigPath)
	if err != nil {
		return err
	}
	merged := &yaml.Node{Kind: yaml.MappingNode}
	for _, layer := range append([]string{string(text)}, settings...) {
		var document yaml.Node
		if err := yaml.Unmarshal([]byte(layer), &document); err != nil {
			return fmt.Errorf("settings %q: %w", layer, err)
		}
		for _, top := range document.Content {
			if top.Kind != yaml.MappingNode {
				return fmt.Errorf("settings %q are not of the form key: value", layer)
			}
			overlay(merged, top)
		}
	}
	if text, err = yaml.Marshal(merged); err != nil {
		return err
	}
	return os.WriteFile(b.ConfigPath, text, 0o600)
}

// Configure is [Box.Configure] for the supervisors and the witness.
func (l *Lab) Configure(settings ...string) error {
	for _, box := range l.Members() {
		if err := box.Configure(settings...); err != nil {
			return err
		}
	}
	return nil
}

// overlay merges two mappings, whose content is key, value, key, value.
func overlay(base, top *yaml.Node) {
	for pair := range slices.Chunk(top.Content, 2) {
		key, value := pair[0], pair[1]
		at := 0
		for at < len(base.Content) && base.Content[at].Value != key.Value {
			at += 2
		}
		if at == len(base.Content) {
			base.Content = append(base.Content, key, &yaml.Node{})
		}
		switch old := base.Content[at+1]; {
		case value.Tag == "!!null":
			base.Content = slices.Delete(base.Content, at, at+2)
		case old.Kind == yaml.MappingNode && value.Kind == yaml.MappingNode:
			overlay(old, value)
		default:
			base.Content[at+1] = value
		}
	}
}

// HookCall is one run of a hook, with the epoch and the active that it was told.
type HookCall struct {
	Hook, Epoch, Active string
}

func (b *Box) hooksPath() string { return filepath.Join(b.Dir, "hooks") }

// Hooks returns the hooks that have run on the box, in order. It needs Options.RecordHooks.
func (b *Box) Hooks() ([]HookCall, error) {
	if !b.lab.options.RecordHooks {
		return nil, errors.New("the lab was made without RecordHooks")
	}
	text, err := os.ReadFile(b.hooksPath())
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	var calls []HookCall
	for line := range strings.Lines(string(text)) {
		hook, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		epoch, active, _ := strings.Cut(rest, " ")
		calls = append(calls, HookCall{hook, epoch, active})
	}
	return calls, nil
}
