package fence

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// metadataLimit is ample for a Python agent that loads a cloud's libraries.
const metadataLimit = 20 * time.Second

// Metadata is an agent's description of itself.
type Metadata struct {
	Parameters []Parameter `xml:"parameters>parameter"`
	Actions    []struct {
		Name Action `xml:"name,attr"`
	} `xml:"actions>action"`
}

// Parameter describes one of an agent's parameters.
type Parameter struct {
	Name       string `xml:"name,attr"`
	Required   bool   `xml:"required,attr"`
	Deprecated bool   `xml:"deprecated,attr"`
	Obsoletes  string `xml:"obsoletes,attr"` // its former name, which still works
	Content    struct {
		Type    string `xml:"type,attr"`
		Default string `xml:"default,attr"`
		Options []struct {
			Value string `xml:"value,attr"`
		} `xml:"option"`
	} `xml:"content"`
}

// Describe asks an agent for its metadata. It passes no parameter, so no device is contacted.
func Describe(ctx context.Context, agent string) (Metadata, error) {
	var m Metadata
	output, err := call(ctx, agent, actionMetadata, nil, metadataLimit)
	if words := lastWords(output); err != nil && words != "" {
		return m, fmt.Errorf("%w (it printed: %s)", err, words)
	} else if err != nil {
		return m, err
	}
	start := strings.Index(output, "<resource-agent") // Warnings may come first.
	if start < 0 {
		return m, errors.New("it printed no metadata")
	}
	decoder := xml.NewDecoder(strings.NewReader(output[start:]))
	decoder.Strict = false // Agents do not escape their descriptions.
	if err := decoder.Decode(&m); err != nil {
		return m, fmt.Errorf("its metadata cannot be read: %w", err)
	}
	return m, nil
}

// Lacks reports whether the agent lists its actions, and this one is not among them.
func (m Metadata) Lacks(action Action) bool {
	for _, a := range m.Actions {
		if a.Name == action {
			return false
		}
	}
	return len(m.Actions) > 0
}

// Parameter finds a parameter by its name. For a former name it returns the present parameter.
func (m Metadata) Parameter(name string) (Parameter, bool) {
	i := slices.IndexFunc(m.Parameters, func(p Parameter) bool { return SameParam(p.Obsoletes, name) })
	if i < 0 {
		i = slices.IndexFunc(m.Parameters, func(p Parameter) bool { return SameParam(p.Name, name) })
	}
	if i < 0 {
		return Parameter{}, false
	}
	return m.Parameters[i], true
}

// Missing returns the parameters that the agent needs beside the given ones.
func (m Metadata) Missing(given []string) (missing []string) {
	has := map[string]bool{"action": true, "nodename": true} // regent passes these
	for _, name := range given {
		p, _ := m.Parameter(name)
		has[p.Name] = true
	}
	// An agent that can take its device's address from plug calls neither required.
	_, either := m.Parameter("port_as_ip")
	for _, p := range m.Parameters {
		needed := p.Required && p.Content.Default == "" || either && p.Name == "ip" && !has["port_as_ip"]
		if present, _ := m.Parameter(p.Name); needed && present.Name == p.Name && !has[p.Name] {
			missing = append(missing, p.Name)
		}
	}
	return missing
}

// Expects returns the form that a value must have, or "" if this one has it.
func (p Parameter) Expects(value string) string {
	var choices []string
	for _, option := range p.Content.Options {
		choices = append(choices, option.Value)
	}
	switch p.Content.Type {
	case "boolean":
		choices = []string{"1", "0", "true", "false", "yes", "no", "on", "off"}
	case "integer", "second":
		if value == "" || strings.Trim(value, "-.0123456789") != "" {
			return "a number without a unit"
		}
	}
	if choices == nil || slices.ContainsFunc(choices, func(c string) bool { return strings.EqualFold(c, value) }) {
		return ""
	}
	return "one of " + strings.Join(choices, ", ")
}
