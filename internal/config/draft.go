package config

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Draft is a first configuration as an operator gave it, not yet checked.
// Empty settings are left out of the file.
type Draft struct {
	Cluster, Node          string
	KeyFile, NodeKeyFile   string
	StateDir, Socket, Port string
	Supervisors            []DraftMember // given the ids 1, 2, ... in this order
	Witnesses              []DraftMember
	Links                  []string
	Addresses              []DraftAddress
}

// DraftMember is a supervisor or a witness in a Draft.
type DraftMember struct {
	Name      string
	Addresses []string
}

// DraftAddress is a virtual address in a Draft.
type DraftAddress struct{ Prefix, Interface string }

// Examine checks the draft's YAML as the file at path, without variables or
// key files. Its Config has no keys.
func (d Draft) Examine(path string) Report {
	r := newReader(path)
	if ext := strings.ToLower(filepath.Ext(path)); ext != ".yaml" && ext != ".yml" {
		r.fault("", "a first configuration is written in YAML", "end the file's name in .yaml")
		return r.report(nil)
	}
	root, faults := parse(path, d.YAML())
	if faults != nil {
		return Report{Faults: faults}
	}
	c := r.settings(r.fileLayer(root))
	r.advise(c)
	r.inspectBox(c)
	return r.report(c)
}

// ThisBox returns the member that has this box's host name, or else the one
// that has one of its addresses, or "".
func (d Draft) ThisBox() (name string, byHostname bool) {
	members := slices.Concat(d.Supervisors, d.Witnesses)
	named := make([]Member, len(members))
	for i, m := range members {
		named[i].Name = m.Name
	}
	if m, listed := memberCalled(named, hostname(), true); listed {
		return m.Name, true
	}
	local, _ := localAddresses()
	for _, m := range members {
		for _, text := range m.Addresses {
			if addr, wrong := hostAddress(text); wrong == nil && slices.Contains(local, addr.WithZone("")) {
				return m.Name, false
			}
		}
	}
	return "", false
}

// ForManagedNodes returns the draft of the file that managed nodes get.
func (d Draft) ForManagedNodes() Draft {
	return Draft{Cluster: d.Cluster, NodeKeyFile: d.NodeKeyFile, Port: d.Port, Supervisors: d.Supervisors}
}

// YAML returns the text of the file.
func (d Draft) YAML() string {
	var out strings.Builder
	out.WriteString("# Every key is explained in /usr/share/doc/regent/regent.yaml.\n")
	out.WriteString("# After a change, run `regent check` and `regent reload`.\n\n")
	for _, s := range []struct{ key, text string }{
		{"cluster", d.Cluster}, {"node", d.Node}, {"key_file", d.KeyFile},
		{"state_dir", d.StateDir}, {"socket", d.Socket}, {"port", d.Port},
	} {
		if s.text != "" {
			fmt.Fprintf(&out, "%s: %s\n", s.key, yamlScalar(s.text))
		}
	}
	section := func(heading string, entries int, entry func(i int) string) {
		if entries > 0 {
			out.WriteString("\n" + heading + "\n")
		}
		for i := range entries {
			out.WriteString("  - " + entry(i) + "\n")
		}
	}
	section("# The higher id wins a tie. The n-th addresses of two members form one path.\nsupervisors:", len(d.Supervisors), func(i int) string {
		m := d.Supervisors[i]
		return fmt.Sprintf("{name: %s, id: %d, addresses: %s}", yamlScalar(m.Name), i+1, yamlScalars(m.Addresses))
	})
	section("witnesses:", len(d.Witnesses), func(i int) string {
		m := d.Witnesses[i]
		return fmt.Sprintf("{name: %s, addresses: %s}", yamlScalar(m.Name), yamlScalars(m.Addresses))
	})
	section("# The supervisor with more of these links up gets the role.\nrequired:", len(d.Links), func(i int) string {
		return yamlScalar(d.Links[i])
	})
	section("virtual_addresses:", len(d.Addresses), func(i int) string {
		return fmt.Sprintf("{address: %s, interface: %s}", yamlScalar(d.Addresses[i].Prefix), yamlScalar(d.Addresses[i].Interface))
	})
	if d.NodeKeyFile != "" {
		fmt.Fprintf(&out, "\nfleet:\n  key_file: %s\n", yamlScalar(d.NodeKeyFile))
	}
	return out.String()
}

// yamlScalar quotes whatever YAML could take for more than a word.
func yamlScalar(text string) string {
	if regexp.MustCompile(`^[\w/][\w./-]*$`).MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(strings.ToValidUTF8(text, "\uFFFD"))
}

func yamlScalars(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = yamlScalar(text)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
