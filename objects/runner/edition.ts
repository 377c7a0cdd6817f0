/**
 * The first line of a bundle that gets the same powers, locale and zone on every host. A stored bundle without it has
 * Node's own, as it had when its calls first ran: they are run again at every rebuild, and must do what they did.
 */
export const EDITION_LINE = "// idps bundle, edition 2";
