package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/client"
)

// grid has a column for each supervisor, and gains its rows as they are named.
// The supervisors' groups and checks need not be the same during a change of
// configuration.
type grid struct {
	header []string
	rows   [][]string
}

// set fills a cell of the column that was added last.
func (g *grid) set(label, value string) {
	i := slices.IndexFunc(g.rows, func(row []string) bool { return row[0] == label })
	if i < 0 {
		// Behind the last row of its kind, so that groups stay with groups.
		kind, _, _ := strings.Cut(label, " ")
		i = len(g.rows)
		for j, row := range g.rows {
			if strings.HasPrefix(row[0], kind+" ") {
				i = j + 1
			}
		}
		g.rows = slices.Insert(g.rows, i, []string{label})
	}
	g.rows[i] = append(padded(g.rows[i], len(g.header)-1), value)
}

func padded(row []string, cells int) []string {
	for len(row) < cells {
		row = append(row, "-")
	}
	return row[:cells]
}

func supervisorTable(status client.Status) [][]string {
	g := grid{header: []string{""}}
	fresh := slices.ContainsFunc(status.Supervisors, func(s client.Supervisor) bool { return s.Freshness.Value > 0 })
	for _, sup := range status.Supervisors {
		g.header = append(g.header, sup.Name+either(sup.Name == status.Node, " (this box)", ""))
		g.set("role", either(sup.Reachable, string(sup.Role), "NOT HEARD"))
		if status.Role == client.RoleFollower {
			continue
		}
		g.set("id", fmt.Sprint(sup.ID))
		g.set("allowed", either(sup.Allowed, "yes", "NO"))
		// What a silent supervisor last said of itself must not look current.
		live := func(value string) string { return either(sup.Reachable, value, "?") }
		for _, group := range sup.Required {
			g.set("group "+group.Name, live(groupCell(group)))
		}
		for _, check := range sup.Checks {
			g.set("check "+check.Name, live(either(check.Passing, "passing", "FAILING")))
		}
		for _, resource := range sup.Resources {
			g.set("resource "+resource.Name, live(resourceCell(resource)))
		}
		if fresh {
			g.set("freshness", live(freshnessCell(sup)))
		}
		for i, path := range sup.Paths {
			g.set(fmt.Sprintf("path %d", i+1), pathCell(path))
		}
	}
	table := [][]string{g.header}
	for _, row := range g.rows {
		table = append(table, padded(row, len(g.header)))
	}
	return table
}

func groupCell(group client.Group) string {
	cell := "up"
	switch {
	case group.Raw != client.Up:
		cell = "DOWN"
	case group.Damped != client.Up:
		cell = "HELD, up in " + span(group.Wait)
	}
	if group.Flaps > 0 {
		cell += " (" + counted(group.Flaps, "flap") + ")"
	}
	return cell
}

func resourceCell(resource client.Resource) string {
	cell := either(resource.State == client.ResourceFailed, "FAILED", string(resource.State))
	if resource.Restarts > 0 {
		cell += " (" + counted(resource.Restarts, "restart") + ")"
	}
	return cell
}

func freshnessCell(sup client.Supervisor) string {
	if !sup.Freshness.Known {
		return "UNKNOWN"
	}
	cell := fmt.Sprint(sup.Freshness.Value)
	if sup.Freshness.Epoch > 0 {
		cell = client.Version{Epoch: sup.Freshness.Epoch, Seq: sup.Freshness.Value}.String()
	}
	if sup.Lag > 0 {
		cell += fmt.Sprintf(" (%d behind)", sup.Lag)
	}
	return cell
}

func pathCell(path client.Path) string {
	if path.Up {
		return "up " + path.Address
	}
	return "DOWN " + path.Address
}

// details spells out what the table's cells have no room for.
func details(status client.Status) (lines []string) {
	if status.Role == client.RoleFollower {
		return nil
	}
	for _, sup := range status.Supervisors {
		if sup.Reachable {
			lines = append(lines, reportedDetails(status.Node, sup)...)
		}
		lines = append(lines, pathDetails(sup.Name, sup.Paths)...)
	}
	for _, witness := range status.Witnesses {
		lines = append(lines, pathDetails(witness.Name, witness.Paths)...)
	}
	return lines
}

func reportedDetails(self string, sup client.Supervisor) (lines []string) {
	if !sup.HearsUs && sup.Name != self {
		lines = append(lines, fmt.Sprintf("%s is heard, but does not hear %s", sup.Name, self))
	}
	for _, group := range sup.Required {
		if group.Detail != "" {
			lines = append(lines, fmt.Sprintf("%s, group %s: %s", sup.Name, group.Name, group.Detail))
		}
	}
	for _, check := range sup.Checks {
		if !check.Passing && check.Detail != "" {
			lines = append(lines, fmt.Sprintf("%s, check %s: %s", sup.Name, check.Name, check.Detail))
		}
	}
	for _, resource := range sup.Resources {
		if resource.LastError != "" {
			lines = append(lines, fmt.Sprintf("%s, last error at %s: %s", sup.Name, resource.LastErrorAt.Local().Format(time.DateTime), resource.LastError))
		}
	}
	if len(sup.Differs) > 0 {
		lines = append(lines, fmt.Sprintf("%s has other settings: %s", sup.Name, strings.Join(sup.Differs, "; ")))
	}
	return lines
}

func pathDetails(peer string, paths []client.Path) (lines []string) {
	for i, path := range paths {
		if !path.Up {
			heard := either(path.LastHeard == nil, "never heard", "last heard "+ago(path.LastHeard))
			lines = append(lines, fmt.Sprintf("%s, path %d (%s): %s", peer, i+1, path.Address, heard))
		}
	}
	return lines
}
