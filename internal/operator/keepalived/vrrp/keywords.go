package vrrp

import (
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

// BalancerFile names the configuration with which keepalived goes on as a load balancer.
const BalancerFile = "keepalived-lvs.conf"

// A rule is the fate of keywords whose arguments do not matter.
type rule struct {
	keywords []string
	fate     report.Fate
	detail   string
}

func keywords(fate report.Fate, detail, names string) rule {
	return rule{strings.Fields(names), fate, detail}
}

// byTable notes the statement's fate if a rule has its keyword.
func (r *reader) byTable(s *conf.Statement, rules []rule) bool {
	i := slices.IndexFunc(rules, func(each rule) bool { return slices.Contains(each.keywords, s.Keyword()) })
	if i >= 0 {
		r.noteAll(s, rules[i].fate, rules[i].detail)
	}
	return i >= 0
}

const (
	ownProcess      = "it concerns keepalived's own process"
	ownPackets      = "it concerns VRRP's packets, which regent does not send"
	ownTimers       = "regent keeps its own timers; see heartbeat.interval and heartbeat.timeout"
	ownLinks        = "regent follows links by itself, also those that come later"
	staysInBalancer = "it is the load balancer's, and stays with keepalived"
	announcements   = "regent announces at once, then repeats for a minute, at most 8 packets a second"
	noBFD           = "regent speaks no BFD; probe the neighbour in a required group instead"
)

var topKeywords = []rule{
	keywords(report.NotNeeded, ownProcess, "use_pid_dir instance child_wait_time namespace_with_ipsets"),
	keywords(report.NotNeeded, ownLinks, "linkbeat_use_polling linkbeat_interfaces"),
	keywords(report.NotNeeded, announcements, "garp_group"),
	keywords(report.NotNeeded, staysInBalancer, "virtual_server_group SSL net_namespace_ipvs"),
	keywords(report.Differs, "regent counts a lost link at once, and its return after damping.up_hold", "interface_up_down_delays"),
	keywords(report.NeedsPerson, "this does not move with the role; put it into the box's network settings before you stop keepalived",
		"static_ipaddress static_routes static_rules"),
	keywords(report.NotNeeded, "it only groups static addresses and routes", "track_group static_track_group"),
	keywords(report.NeedsPerson, "run the agent in that namespace, with NetworkNamespacePath= in its unit", "net_namespace"),
	keywords(report.NeedsPerson, noBFD, "bfd_instance"),
}

// balancerKeeps are those of topKeywords that a keepalived without VRRP still uses.
var balancerKeeps = strings.Fields(`virtual_server_group SSL net_namespace net_namespace_ipvs namespace_with_ipsets
	use_pid_dir instance child_wait_time bfd_instance static_ipaddress static_routes static_rules`)

var globalKeywords = []rule{
	keywords(report.NotNeeded, ownProcess, `process_names process_name vrrp_process_name checker_process_name lvs_process_name
		bfd_process_name max_auto_priority min_auto_priority_delay vrrp_priority vrrp_no_swap vrrp_rt_priority vrrp_cpu_affinity
		vrrp_rlimit_rttime vrrp_rlimit_rtime bfd_priority bfd_no_swap bfd_rt_priority bfd_cpu_affinity bfd_rlimit_rttime
		bfd_rlimit_rtime vrrp_netlink_cmd_rcv_bufs vrrp_netlink_cmd_rcv_bufs_force vrrp_netlink_monitor_rcv_bufs
		vrrp_netlink_monitor_rcv_bufs_force process_monitor_rcv_bufs process_monitor_rcv_bufs_force umask random_seed
		reload_check_config reload_time_file reload_repeat reload_file include_check config_save_dir tmp_config_directory
		data_use_instance use_symlink_paths startup_script_timeout shutdown_script_timeout dbus_service_name snmp_socket
		vrrp_notify_priority_changes fifo_write_vrrp_states_on_reload vmac_prefix vmac_addr_prefix`),
	keywords(report.NotNeeded, ownPackets, `vrrp_mcast_group4 vrrp_mcast_group6 vrrp_version vrrp_lower_prio_no_advert
		vrrp_higher_prio_send_advert vrrp_check_unicast_src vrrp_skip_check_adv_addr vrrp_rx_bufs_policy vrrp_rx_bufs_multiplier
		log_unknown_vrids disable_local_igmp`),
	keywords(report.NotNeeded, "regent sets no firewall rules", `vrrp_iptables vrrp_ipsets nftables nftables_priority
		nftables_ifindex nftables_counters`),
	keywords(report.NotNeeded, ownTimers, "vrrp_down_timer_adverts vrrp_startup_delay"),
	keywords(report.NotNeeded, ownLinks, "dynamic_interfaces"),
	keywords(report.NotNeeded, announcements, `vrrp_garp_master_delay vrrp_garp_master_repeat vrrp_garp_master_refresh_repeat
		vrrp_garp_lower_prio_delay vrrp_garp_lower_prio_repeat vrrp_garp_interval vrrp_gna_interval vrrp_min_garp
		vrrp_garp_extra_if vrrp_vmac_garp_intvl`),
	keywords(report.NotNeeded, staysInBalancer, `smtp_alert_checker checker_log_all_failures lvs_timeouts lvs_flush
		lvs_flush_on_stop lvs_flush_onstop nftables_ipvs nftables_ipvs_priority nftables_ipvs_start_fwmark lvs_notify_fifo
		lvs_notify_fifo_script checker_priority checker_no_swap checker_rt_priority checker_cpu_affinity checker_rlimit_rttime
		checker_rlimit_rtime enable_snmp_checker lvs_netlink_cmd_rcv_bufs lvs_netlink_cmd_rcv_bufs_force
		lvs_netlink_monitor_rcv_bufs lvs_netlink_monitor_rcv_bufs_force rs_init_notifies no_checker_emails`),
	keywords(report.NotNeeded, noMail, "notification_email_from smtp_server smtp_helo_name smtp_connect_timeout no_email_faults"),
	keywords(report.NeedsPerson, "regent has neither SNMP nor D-Bus; set http.listen for metrics, or send traps from a hook",
		"enable_traps enable_snmp_vrrp enable_snmp_keepalived enable_snmp_rfc enable_snmp_rfcv2 enable_snmp_rfcv3 enable_dbus"),
	keywords(report.NeedsPerson, "regent writes to no FIFO; use hooks, or read `regent events --json`",
		"notify_fifo notify_fifo_script vrrp_notify_fifo vrrp_notify_fifo_script"),
	keywords(report.NeedsPerson, "run it from the agent's unit, with ExecStartPre= or ExecStopPost=", "startup_script shutdown_script"),
}

var instanceKeywords = []rule{
	keywords(report.NotNeeded, ownTimers, "advert_int down_timer_adverts"),
	keywords(report.NotNeeded, "the cluster key signs every message", "authentication"),
	keywords(report.NotNeeded, ownPackets, `version vmac_xmit_base unicast_fault_no_peer check_unicast_src old_unicast_checksum
		mcast_dst_ip track_src_ip unicast_ttl skip_check_adv_addr lower_prio_no_advert higher_prio_send_advert kernel_rx_buf_size`),
	keywords(report.NotNeeded, announcements, `garp_master_delay garp_master_repeat garp_master_refresh_repeat
		garp_lower_prio_delay garp_lower_prio_repeat garp_extra_if vmac_garp_intvl`),
	keywords(report.NotNeeded, ownLinks, "linkbeat_use_polling"),
	keywords(report.NotNeeded, ownProcess, "debug notify_priority_changes notify_deleted"),
	keywords(report.NotNeeded, "regent always sets it", "promote_secondaries"),
	keywords(report.Differs, "it is not run; after two actives have met, regent runs on_active again on the winner", "notify_master_rx_lower_pri"),
	keywords(report.NeedsPerson, "regent makes no ipvlan, so the addresses are put on the interface itself", "use_ipvlan"),
	keywords(report.NeedsPerson, "heartbeats use the main routing table; give --supervisor addresses that it reaches", "vrf"),
	keywords(report.NeedsPerson, "regent moves no routing rules; make them permanent, or add and remove them in hooks", "virtual_rules"),
}
