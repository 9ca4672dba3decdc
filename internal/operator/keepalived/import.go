// Package keepalived turns keepalived's configuration into regent's.
//
// Package conf reads the syntax, package vrrp the meaning, and package report
// keeps the fate of each line. This package works out the boxes and their
// clusters, and drafts a file for each. It runs nothing, writes nothing, and
// knows of the machine only what a [Request] says.
package keepalived

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
)

// KeyFile is the name of the key that the written files expect beside them.
const KeyFile = "cluster.key"

// MaxClusters bounds the files that one import writes.
const MaxClusters = 256

// A Request is what to import.
type Request struct {
	// Files are the same roles as each box has them, in the order of Supervisors.
	Files []string
	// Supervisors may be left out if the files give every box's address.
	Supervisors []Supervisor
	Host        Host
}

// A Supervisor is a box as an operator names it.
type Supervisor struct {
	Name      string
	Addresses []netip.Addr
}

// Host describes the machine that imports, which need not be one of the boxes.
type Host struct {
	Name      string
	Addresses []netip.Prefix
	// HasScriptUser says that there is a user keepalived_script, as whom keepalived then runs scripts.
	HasScriptUser bool
}

// A Result is the files to write, and the report.
type Result struct {
	Clusters []Cluster
	// Files has no key. One belongs in each directory that has a cluster's file.
	Files    []File
	Assumed  []string
	Settings []report.Entry
}

// A Cluster is what became of a sync group, or of an instance outside any.
type Cluster struct {
	Name string `json:"name"`
	Port int    `json:"port"`
	// Node is the box that its file is for. ByHostname says that the file need not name it.
	Node        string   `json:"node"`
	ByHostname  bool     `json:"-"`
	Supervisors []string `json:"supervisors"`
	// Preferred is the supervisor with the highest id.
	Preferred string   `json:"preferred"`
	Addresses []string `json:"virtual_addresses"`
}

// A File is one to write.
type File struct {
	// Path starts at the output directory.
	Path, Content string
	// Box names the box that it is for, unless it is for all that have none of their own.
	Box string
	// Balancer marks keepalived's file, which may hold a password.
	Balancer bool
}

// NeedsPerson counts the settings that someone must see to.
func (r *Result) NeedsPerson() (n int) {
	for _, entry := range r.Settings {
		if entry.Fate == report.NeedsPerson {
			n++
		}
	}
	return n
}

// importer is the state of one Import.
type importer struct {
	Request
	Result
	notes    report.Notes
	boxes    []*box
	clusters []*cluster
	// claimed maps what only one cluster of a box can have to the one that has it.
	claimed map[string]*cluster
	// ownAddresses are those of the members of any cluster.
	ownAddresses map[netip.Addr]bool
}

// Import drafts the files. Each passes `regent check`: what regent would refuse
// is left out, and reported.
func Import(request Request) (*Result, error) {
	im := &importer{Request: request, claimed: map[string]*cluster{}, ownAddresses: map[netip.Addr]bool{}}
	for _, step := range []func() error{im.readBoxes, im.formClusters, im.findMembers} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	im.nameBoxes()
	im.assignPorts()
	for _, c := range im.clusters {
		im.rank(c)
		if err := im.draftFiles(c); err != nil {
			return nil, err
		}
	}
	im.draftBalancer()
	im.noteBlocks()
	im.noteSkipped()
	im.Settings = im.notes.Entries()
	return &im.Result, nil
}

func (im *importer) note(s *conf.Statement, fate report.Fate, format string, args ...any) {
	if s != nil {
		im.notes.Add(s.Setting, fate, fmt.Sprintf(format, args...))
	}
}

// noteBlocks keeps the report from calling a block, such as track_script, not needed while its lines are imported.
func (im *importer) noteBlocks() {
	imported := func(s *conf.Statement) bool { return im.notes.Imported(s.Setting) }
	for _, b := range im.boxes {
		if b.file == nil {
			continue
		}
		for _, top := range b.file.Statements {
			top.Walk(func(s *conf.Statement) {
				if slices.ContainsFunc(s.Block, imported) && im.notes.Says(s.Setting, report.NotNeeded, vrrp.SeeItsLines) {
					im.note(s, report.Carried, vrrp.SeeItsLines)
				}
			})
		}
	}
}

func (im *importer) assume(format string, args ...any) {
	if sentence := fmt.Sprintf(format, args...); !slices.Contains(im.Assumed, sentence) {
		im.Assumed = append(im.Assumed, sentence)
	}
}

// claim gives something to a cluster, or returns the other cluster that has it.
func (im *importer) claim(c *cluster, what string) (other *cluster) {
	if owner := im.claimed[what]; owner != nil && owner != c {
		return owner
	}
	im.claimed[what] = c
	return nil
}

// draftFiles drafts a cluster's file, and one more for each box that it would not suit.
func (im *importer) draftFiles(c *cluster) error {
	node, byHostname := im.node(c)
	drafts := map[*vrrp.Role]*draft{}
	for _, m := range c.members {
		if m.role != nil {
			drafts[m.role] = im.translate(c, m)
		}
	}
	common := drafts[c.roleOf(node)]
	for _, m := range c.members {
		drafts[c.roleOf(m)].nameGroupsLike(common)
	}
	for _, m := range c.members {
		if err := im.vet(drafts[c.roleOf(m)], m.name); err != nil {
			return fmt.Errorf("cluster %s would not pass `regent check`, so nothing was written:\n%s", c.name, err.Error())
		}
	}
	named := node.name
	if byHostname {
		named = ""
	}
	im.Result.Files = append(im.Result.Files, File{Path: c.name + ".yaml", Content: common.yaml(named)})
	for _, m := range c.members {
		if own := drafts[c.roleOf(m)]; !own.sameAs(common) {
			path := filepath.Join(m.name, c.name+".yaml")
			im.Result.Files = append(im.Result.Files, File{Path: path, Content: own.yaml(m.name), Box: m.name})
			im.note(headOf(c.roleOf(m)), report.NeedsPerson, "the boxes' files differ in more than the priority, so install %s on %s", path, m.name)
		}
	}
	summary := Cluster{Name: c.name, Port: c.port, Node: node.name, ByHostname: byHostname, Addresses: common.leads(addressList)}
	for _, m := range c.members {
		if summary.Supervisors = append(summary.Supervisors, m.name); m.id == len(c.members) {
			summary.Preferred = m.name
		}
	}
	im.Clusters = append(im.Clusters, summary)
	return nil
}

// A translation drafts one box's view of one cluster.
type translation struct {
	*importer
	cluster *cluster
	config  *vrrp.Config
	role    *vrrp.Role
	draft   *draft
}

func (im *importer) translate(c *cluster, m *member) *draft {
	t := translation{im, c, m.config, m.role, newDraft(c, headOf(m.role))}
	for _, w := range m.role.Watches() {
		t.note(w.At, report.Carried, "cluster %s", c.name)
	}
	for _, v := range m.role.Instances {
		if v.VRID.Value == routerOf(c.lead.role) {
			t.note(v.VRID.At, report.Carried, "it picks the cluster's port, %d", c.port)
		} else {
			t.note(v.VRID.At, report.NotNeeded, "the cluster has one port, %d, which id %d picks", c.port, routerOf(c.lead.role))
		}
		t.addresses(v)
		t.routes(v)
	}
	for _, w := range m.role.Watches() {
		t.tracks(w)
	}
	t.hooks()
	t.announcements()
	return t.draft
}

// headOf returns the statement that opens a role.
func headOf(role *vrrp.Role) *conf.Statement {
	if role.Group != nil {
		return role.Group.At
	}
	return role.Instances[0].At
}
