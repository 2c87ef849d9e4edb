import { host } from './host.js';

export * from '@temporalio/common';

export const Context = { current: () => host.activityContext };
export const activityInfo = () => (host.activityContext as { info: object }).info;
export const heartbeat = () => {};
