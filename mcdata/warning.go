package mcdata

import (
	"fmt"
	"regexp"
	"strconv"
)

// Warning is the three-digit code that says why a request was refused. The
// zero value means none.
type Warning uint16

// The warnings of TS 24.282 table 4.9.2-2 and, from 249, of TS 29.582 4.7.2
// and 17.1.2.2.
const (
	WarnAuthorisationFailed     Warning = 101
	WarnTooManyAffiliations     Warning = 102
	WarnNoFocus                 Warning = 104
	WarnDeclined                Warning = 110
	WarnNoGroupDocument         Warning = 113
	WarnGroupDisabled           Warning = 115
	WarnNotMember               Warning = 116
	WarnNotAffiliated           Warning = 120
	WarnOfferFailed             Warning = 136
	WarnIntegrityFailed         Warning = 139
	WarnCannotDecrypt           Warning = 140
	WarnUserUnknown             Warning = 141
	WarnNoControllingFunction   Warning = 142
	WarnNoCalledParty           Warning = 145
	WarnInfoPending             Warning = 149
	WarnInvalidCombination      Warning = 150
	WarnNoSuchGroup             Warning = 163
	WarnPreconfiguredGroupCall  Warning = 167
	WarnPreconfiguredGroupAlert Warning = 168
	WarnNobodyAffiliated        Warning = 198
	WarnMissingBodies           Warning = 199
	WarnMayNotTransmit          Warning = 200
	WarnMayNotTransmitOnGroup   Warning = 201
	WarnOneToOneRequestTooLarge Warning = 202
	WarnTooLargeForSignalling   Warning = 203
	WarnNoSDSTarget             Warning = 204
	WarnNoFDTarget              Warning = 205
	WarnSDSNotAllowed           Warning = 206
	WarnSDSNotSupported         Warning = 207
	WarnGroupRequestTooLarge    Warning = 208
	WarnNotOneFDMessage         Warning = 209
	WarnNotOneFileURL           Warning = 210
	WarnNotFileURL              Warning = 211
	WarnNoSuchFile              Warning = 212
	WarnFDNotAllowed            Warning = 213
	WarnFDNotSupported          Warning = 214
	WarnCannotCorrelate         Warning = 216
	WarnGroupSDSTooLarge        Warning = 217
	WarnOneToOneSDSTooLarge     Warning = 218
	WarnGroupFileTooLarge       Warning = 219
	WarnFileTooLarge            Warning = 220
	WarnMayNotOpenSession       Warning = 221
	WarnMayNotOpenOnGroup       Warning = 222
	WarnNoMessageID             Warning = 223
	WarnNoTransmission          Warning = 224
	WarnNoIPTarget              Warning = 227
	WarnTooManyAuthorisations   Warning = 228
	WarnTargetNotAllowed        Warning = 229
	WarnSenderNotAllowed        Warning = 230
	WarnDeferred                Warning = 231
	WarnStoredForLater          Warning = 232
	WarnEmergencyNotAllowed     Warning = 233
	WarnPerilNotAllowed         Warning = 236
	WarnInterSDTooLarge         Warning = 249
	WarnNoInterSDTarget         Warning = 250
	WarnApplicationUnsupported  Warning = 300
	WarnDispositionUnsupported  Warning = 301
)

var warningTexts = map[Warning]string{
	WarnAuthorisationFailed:     "service authorisation failed",
	WarnTooManyAffiliations:     "too many simultaneous affiliations",
	WarnNoFocus:                 "isfocus not assigned",
	WarnDeclined:                "user declined the call invitation",
	WarnNoGroupDocument:         "group document does not exist",
	WarnGroupDisabled:           "group is disabled",
	WarnNotMember:               "user is not part of the MCData group",
	WarnNotAffiliated:           "user is not affiliated to this group",
	WarnOfferFailed:             "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	WarnIntegrityFailed:         "integrity protection check failed",
	WarnCannotDecrypt:           "unable to decrypt XML content",
	WarnUserUnknown:             "user unknown to the participating function",
	WarnNoControllingFunction:   "unable to determine the controlling function",
	WarnNoCalledParty:           "unable to determine called party",
	WarnInfoPending:             "SIP-INFO request pending",
	WarnInvalidCombination:      "invalid combinations of data received in MIME body",
	WarnNoSuchGroup:             "the group identity indicated in the request does not exist",
	WarnPreconfiguredGroupCall:  "call is not allowed on the preconfigured group",
	WarnPreconfiguredGroupAlert: "alert is not allowed on the preconfigured group",
	WarnNobodyAffiliated:        "no users are affiliated to this group",
	WarnMissingBodies:           "expected MIME bodies not in the request",
	WarnMayNotTransmit:          "user not authorised to transmit data",
	WarnMayNotTransmitOnGroup:   "user not authorised to transmit data on this group identity",
	WarnOneToOneRequestTooLarge: "user not authorised for one-to-one MCData communications due to exceeding the maximum amount of data that can be sent in a single request",
	WarnTooLargeForSignalling:   "message too large to send over signalling control plane",
	WarnNoSDSTarget:             "unable to determine targeted user for one-to-one SDS",
	WarnNoFDTarget:              "unable to determine targeted user for one-to-one FD",
	WarnSDSNotAllowed:           "short data service not allowed for this group",
	WarnSDSNotSupported:         "SDS services not supported for this group",
	WarnGroupRequestTooLarge:    "user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request",
	WarnNotOneFDMessage:         "one FD SIGNALLING PAYLOAD or FD HTTP TERMINATION message only must be present in FD request",
	WarnNotOneFileURL:           "Only one File URL must be present in the FD request",
	WarnNotFileURL:              "payload for an FD request is not FILEURL",
	WarnNoSuchFile:              "file referenced by file URL does not exist",
	WarnFDNotAllowed:            "file distribution not allowed for this group",
	WarnFDNotSupported:          "FD services not supported for this group",
	WarnCannotCorrelate:         "unable to correlate the disposition notification",
	WarnGroupSDSTooLarge:        "user not authorised for SDS communications on this group identity due to message size",
	WarnOneToOneSDSTooLarge:     "user not authorised for one-to-one SDS communications due to message size",
	WarnGroupFileTooLarge:       "user not authorised for FD communications on this group identity due to file size",
	WarnFileTooLarge:            "user not authorised for FD communications due to file size",
	WarnMayNotOpenSession:       "user not authorised to initiate one-to-one SDS session",
	WarnMayNotOpenOnGroup:       "user not authorised to initiate group SDS session on this group identity",
	WarnNoMessageID:             "No Conversation ID or Message ID present",
	WarnNoTransmission:          "No Transmission available",
	WarnNoIPTarget:              "unable to determine targeted user for one-to-one IP Connectivity",
	WarnTooManyAuthorisations:   "maximum number of service authorizations reached",
	WarnTargetNotAllowed:        "one-to-one MCData communication not authorised to the targeted user",
	WarnSenderNotAllowed:        "one-to-one MCData communication not authorised from this originating user",
	WarnDeferred:                "user deferred the call invitation",
	WarnStoredForLater:          "communication is stored for later delivery",
	WarnEmergencyNotAllowed:     "user not authorised to initiate emergency communication",
	WarnPerilNotAllowed:         "user not authorised to initiate imminent peril communication",
	WarnInterSDTooLarge:         "user not authorised for one-to-one message due to message size",
	WarnNoInterSDTarget:         "unable to determine targeted user for one-to-one message",
	WarnApplicationUnsupported:  "LMR system does not support requested application",
	WarnDispositionUnsupported:  "LMR system does not support disposition notification for requested application",
}

// Text returns the standard's explanatory text, without the code, or "" for a
// code that has no constant here.
func (w Warning) Text() string { return warningTexts[w] }

// String returns the code and its text.
func (w Warning) String() string {
	if text := w.Text(); text != "" {
		return fmt.Sprintf("%03d %s", uint16(w), text)
	}
	return fmt.Sprintf("%03d", uint16(w))
}

// Header returns the value of a Warning header field from the given host
// (TS 24.282 4.9.1), or "" for the zero Warning. What is no host name is
// replaced by a pseudonym, so that it cannot break the header.
func (w Warning) Header(host string) string {
	if w == 0 {
		return ""
	}
	if !validHost(host) {
		host = "unknown"
	}
	return fmt.Sprintf(`399 %s "%03d %s"`, host, uint16(w), w.Text())
}

// warningValue matches one warning-value of RFC 3261 20.43.
var warningValue = regexp.MustCompile(`(\d{3})\s+[^\s"]+\s+"\s*(?:(\d{3})\b)?(?:[^"\\]|\\.)*"`)

// ParseWarning returns the first MCData warning in the value of a Warning
// header field. Only the code counts: the wording differs between releases.
func ParseWarning(headerValue string) (Warning, bool) {
	for _, m := range warningValue.FindAllStringSubmatch(headerValue, -1) {
		if code, err := strconv.ParseUint(m[2], 10, 16); m[1] == "399" && err == nil && code != 0 {
			return Warning(code), true
		}
	}
	return 0, false
}
