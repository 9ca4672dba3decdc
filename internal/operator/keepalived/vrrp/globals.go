package vrrp

import (
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

const noMail = "regent sends no mail; a hook can"

func (r *reader) globals(section *conf.Statement) {
	r.note(section, report.NotNeeded, SeeItsLines)
	kept := *section
	kept.Block = nil
	for _, s := range section.Block {
		keyword := s.Keyword()
		switch {
		case keyword == "lvs_sync_daemon":
			r.syncDaemons = append(r.syncDaemons, s)
		case !r.global(s) && !r.byTable(s, globalKeywords):
			r.unknown(s, section)
		case !strings.Contains(keyword, "vrrp") && !strings.Contains(keyword, "vmac"):
			kept.Block = append(kept.Block, s)
		}
	}
	r.Balancer = append(r.Balancer, &kept)
}

// global reads a statement whose argument matters, and tells whether it was one.
func (r *reader) global(s *conf.Statement) bool {
	switch s.Keyword() {
	case "router_id":
		r.RouterID = Given[string]{s.Word(1), s}
		r.note(s, report.NotNeeded, "a box goes by its name under supervisors")
	case "default_interface":
		r.DefaultInterface = s.Word(1)
		r.note(s, report.Carried, "it carries the addresses that name no interface")
	case "script_user":
		r.ScriptUser, r.ScriptGroup = Given[string]{s.Word(1), s}, s.Word(2)
		r.note(s, report.Carried, "checks and hooks run as that user")
	case "enable_script_security":
		r.ScriptSecurity = s
		r.note(s, report.NotNeeded, "regent never runs as root a script that another user can write")
	case "vrrp_garp_master_refresh":
		r.setSeconds(&r.Refresh, s)
		r.note(s, report.NotNeeded, "every instance has its own")
	case "vrrp_strict":
		r.strictAll = s
		r.note(s, report.NotNeeded, ownPackets)
	case "notification_email":
		r.mailsTo = r.mailsTo || len(s.Block) > 0
		r.noteAll(s, report.NotNeeded, noMail)
	case "smtp_alert", "smtp_alert_vrrp":
		r.mailAll = append(r.mailAll, s)
	default:
		return false
	}
	r.strayBlock(s)
	return true
}

// judgeMail needs the whole file, since mail is sent only if there is a recipient.
func (r *reader) judgeMail() {
	for _, s := range r.mailAll {
		if switchedOn(s) && r.mailsTo {
			r.note(s, report.NeedsPerson, "regent sends no mail; send it from the hooks on_active, after_standby and on_fault")
		} else {
			r.note(s, report.NotNeeded, "keepalived sent no mail either; a hook can")
		}
	}
}

// completeBalancer drops the balancer's statements if there is no virtual server.
// Otherwise it adds the sync daemon without its instance, which will be gone.
func (r *reader) completeBalancer() {
	balances := slices.ContainsFunc(r.Balancer, func(s *conf.Statement) bool { return s.Keyword() == "virtual_server" })
	if !balances {
		r.Balancer = nil
	}
	for i, s := range r.syncDaemons {
		words := withoutInstance(s.Words)
		switch {
		case !balances:
			r.noteAll(s, report.NotNeeded, "there is no virtual_server whose connections it could copy")
			continue
		case i > 0:
			r.noteAll(s, report.Ignored, "there is only one sync daemon")
			continue
		case s.Keyword() == "lvs_sync_daemon" && len(words) == len(s.Words):
			r.noteAll(s, report.NotNeeded, staysInBalancer)
		default:
			r.noteAll(s, report.Differs, "in "+BalancerFile+" it follows no instance, so every box both sends and receives")
		}
		daemon := &conf.Statement{Raw: strings.Join(append([]string{"lvs_sync_daemon"}, words[1:]...), " ")}
		r.Balancer = append(r.Balancer, &conf.Statement{Raw: "global_defs", HasBlock: true, Block: []*conf.Statement{daemon}})
	}
}

// withoutInstance edits "lvs_sync_daemon INTERFACE [[inst] INSTANCE] [OPTION VALUE]...".
func withoutInstance(words []string) []string {
	switch i := slices.Index(words, "inst"); {
	case i >= 2 && i+1 < len(words):
		return slices.Concat(words[:i], words[i+2:])
	case len(words) > 2 && !slices.Contains([]string{"id", "maxlen", "port", "ttl", "group"}, words[2]):
		return slices.Concat(words[:2], words[3:])
	}
	return words
}
