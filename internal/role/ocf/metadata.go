package ocf

import (
	"context"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/role/hooks"
)

// Description is an agent's meta-data.
type Description struct {
	XMLName    xml.Name    `xml:"resource-agent"`
	Parameters []Parameter `xml:"parameters>parameter"`
	Actions    []struct {
		Name    Action `xml:"name,attr"`
		Timeout string `xml:"timeout,attr"`
	} `xml:"actions>action"`
}

// Parameter is a parameter that an agent takes.
type Parameter struct {
	Name       string    `xml:"name,attr"`
	Required   string    `xml:"required,attr"`
	Summary    string    `xml:"shortdesc"`
	Deprecated *struct{} `xml:"deprecated"`
	Content    struct {
		Default string `xml:"default,attr"`
	} `xml:"content"`
}

// Needed reports whether the agent cannot do without the parameter.
func (p Parameter) Needed() bool {
	return (p.Required == "1" || p.Required == "true") && p.Content.Default == "" && p.Deprecated == nil
}

// Parse reads what an agent prints for [MetaData].
func Parse(text string) (d Description, err error) {
	text = text[max(strings.Index(text, "<resource-agent"), 0):] // Warnings may come first.
	decoder := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(text, "?")))
	decoder.Strict = false // Agents write their XML by hand.
	if err := decoder.Decode(&d); err != nil {
		return d, fmt.Errorf("it is not an agent's XML: %w", err)
	}
	return d, nil
}

// Names returns the names of the agent's own parameters.
func (d Description) Names() (names []string) {
	for _, p := range d.Parameters {
		names = append(names, p.Name)
	}
	return names
}

// Takes reports whether the agent, or the library of the standard agents, reads a parameter.
func (d Description) Takes(name string) bool {
	return slices.Contains(append(d.Names(), checkLevel, "trace_ra", "trace_dir", "trace_file"), name)
}

// Has reports whether the agent offers an action.
func (d Description) Has(action Action) bool {
	for _, a := range d.Actions {
		if a.Name == action {
			return true
		}
	}
	return false
}

// Promotable reports whether the agent runs on every box, and is promoted on one.
func (d Description) Promotable() bool { return d.Has("promote") }

// AdvisedTimeout returns the longest timeout that the agent advises for a start,
// a stop or a monitor, or 0.
func (d Description) AdvisedTimeout() (longest time.Duration) {
	for _, a := range d.Actions {
		if a.Name != Start && a.Name != Stop && a.Name != Monitor {
			continue
		}
		if _, err := strconv.Atoi(a.Timeout); err == nil {
			a.Timeout += "s"
		}
		advised, _ := time.ParseDuration(a.Timeout) // What cannot be read advises nothing.
		longest = max(longest, advised)
	}
	return longest
}

const (
	// askLimit bounds the two actions that change nothing, for which agents advise 5 to 30 s.
	askLimit = 30 * time.Second
	// maxMetaData is twenty times that of the wordiest standard agent.
	maxMetaData = 1 << 20
)

// Describe asks the agent for its meta-data.
func (a Agent) Describe(ctx context.Context) (Description, error) {
	var output head
	command := Instance{Agent: a, Name: a.Type}.command(MetaData)
	command.Output = &output
	if _, err := hooks.Run(ctx, command); err != nil {
		return Description{}, err
	}
	return Parse(string(output))
}

// head keeps the first maxMetaData bytes.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxMetaData-len(*h))]...)
	return len(p), nil
}

// Validate asks the agent what it makes of the parameters. The status is -1 if
// the agent gave none.
func (i Instance) Validate(ctx context.Context) (status Status, complaint string) {
	MakeStateDirectory()
	result, err := hooks.Run(ctx, i.command(Validate))
	switch status = Status(result.Status); {
	case err == nil:
		return Success, ""
	case status <= Success:
		return -1, err.Error()
	}
	return status, Explain(status, result.Output)
}

func (i Instance) command(action Action) hooks.Command {
	return hooks.Command{Argv: []string{i.Agent.Path(), string(action)}, Env: i.Environ(askLimit, 0), Timeout: askLimit}
}
