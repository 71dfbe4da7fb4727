package config

import (
	"cmp"
	"strings"

	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/server"
)

func (b *builder) claimUsersAndGroups() {
	for _, u := range b.file.Users {
		b.claimID(u.ID, b.claim(u.At("id"), "a user"))
	}
	for _, g := range b.file.Groups {
		b.claimID(g.ID, b.claim(g.At("id"), "a group"))
	}
}

func (b *builder) buildUsers() {
	names := taken[string]{}
	for _, u := range b.file.Users {
		d := domainOf(u.ID)
		if b.checkDomain(d, fromGateway|fromServer, u.At("id")) && d != b.server && (d == b.gateway || b.radioDomains[d]) && !b.ids.isRadio(u.ID) {
			b.Errorf(u.At("id"), "%s is a domain of radios, which [[radios]] describes; write the user's ID in the MCData system", d)
		}
		if b.file.Gateway != nil && b.ids.single[u.ID].at == u.At("id") { // a repeated user is one mistake
			b.checkUserName(u, names)
		}
		b.claimNumber(&b.userNumbers, u.LMRID, u.At("lmr_id"), "a user")
		b.options.Users = append(b.options.Users, iwf.User{ID: u.ID, Name: string(u.Name), LMRID: lmr.ID(u.LMRID), Profile: u.profile()})
		if b.config.Server != nil && d == b.server {
			b.addServerUser(u)
		} else {
			b.warnUnused(u.Table, "the user is not in the domain of a [server] here",
				"password", "password_file", "allow_transmit", "max_one_to_one", "send_to", "receive_from", "implicit_groups",
				"allow_emergency", "allow_imminent_peril", "allow_cancel_private_emergency", "allow_cancel_imminent_peril", "allow_release")
		}
	}
}

// checkUserName sees that @name, which is typed in any case, means one user.
func (b *builder) checkUserName(u userTable, names taken[string]) {
	name := strings.ToLower(cmp.Or(string(u.Name), u.ID.User()))
	names.take(b.Report, name, u.At("name"), "radios pick a user by name, so give each their own")
	if strings.Contains(name, " ") {
		b.Warnf(u.At("name"), "radios cannot write to a name with a space as @name; use a hyphen")
	}
}

func (b *builder) addServerUser(u userTable) {
	for i, id := range u.SendTo {
		b.checkUser(fromServer, id, u.Item("send_to", i))
	}
	for i, id := range u.ReceiveFrom {
		b.checkUser(fromServer, id, u.Item("receive_from", i))
	}
	for i, id := range u.ImplicitGroups {
		b.checkGroupFrom(fromServer, id, u.Item("implicit_groups", i))
	}
	s := b.config.Server
	if len(u.ImplicitGroups) > s.MaxAffiliations {
		b.Errorf(u.At("implicit_groups"), "lists more groups than the server's max_affiliations of %d; raise that, or list fewer", s.MaxAffiliations)
	}
	s.Users = append(s.Users, server.User{
		ID: u.ID, Password: u.Password, Profile: u.profile(), TransmitForbidden: !u.AllowTransmit, MaxOneToOne: u.MaxOneToOne,
		SendTo: u.SendTo, ReceiveFrom: u.ReceiveFrom, ImplicitGroups: u.ImplicitGroups,
		EmergencyForbidden: !u.AllowEmergency, PerilForbidden: !u.AllowPeril,
		CancelPrivateForbidden: !u.AllowCancelPrivate, CancelPerilForbidden: !u.AllowCancelPeril, MayRelease: u.AllowRelease,
	})
}
