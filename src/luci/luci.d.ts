/** The parts of LuCI that the page uses. The build turns an import of `luci/NAME` into LuCI's `'require NAME'`. */

declare function _(message: string, context?: string): string;

declare const L: {
  readonly env: { readonly cgi_base: string; readonly sessionid: string; readonly dispatchpath?: readonly string[] };
  url(path: string): string;
  hasViewPermission(): boolean | null;
  require(name: 'network'): Promise<{ getNetworks(): Promise<LuciNetwork[]> }>;
};

interface String {
  format(...values: (string | number)[]): string;
}

interface LuciNetwork {
  getName(): string;
  getProtocol(): string;
  isDynamic(): boolean;
  getL3Device(): Record<`get${'RX' | 'TX'}${'Bytes' | 'Packets'}`, () => number> | null;
}

declare module 'luci/baseclass' {
  const baseclass: { extend(members: object): unknown };
  export default baseclass;
}

declare module '*.css' {
  const text: string;
  export default text;
}

declare module 'luci/view' {
  interface View {
    render(): Promise<Node>;
    /** Null leaves the button out. */
    handleSaveApply?: null;
    handleSave?: null;
    handleReset?: null;
  }
  const view: { extend(members: View): unknown };
  export default view;
}

declare module 'luci/poll' {
  const poll: { add(action: () => Promise<unknown>, seconds?: number): void };
  export default poll;
}

declare module 'luci/rpc' {
  const rpc: {
    declare(call: {
      object: string;
      method: string;
      params: string[];
      reject: true;
    }): (...values: unknown[]) => Promise<unknown>;
  };
  export default rpc;
}

declare module 'luci/uci' {
  const uci: {
    load(config: string): Promise<unknown>;
    get(config: string, section: string, option: string): string | string[] | null | undefined;
    set(config: string, section: string, option: string, value: string | string[]): void;
    /** What is saved and not applied yet, by configuration. */
    changes(): Promise<Record<string, unknown[] | undefined>>;
  };
  export default uci;
}

declare module 'luci/form' {
  /** LuCI takes titles and descriptions as HTML, so they hold only our own words. */
  export interface Option {
    default: string;
    placeholder: string;
    rmempty: boolean;
    value(key: string, label: string): void;
    depends(option: string, value: string): void;
    load(section: string): string | undefined;
    write(section: string, value: string): void;
    validate(section: string, value: string): true | string;
    renderWidget(section: string, index: number, value: string | undefined): Node;
    formvalue(section: string): string | null;
    isActive(section: string): boolean;
    isValid(section: string): boolean;
    getUIElement(section: string): { setValue(value: string): void; triggerValidation(): void } | null;
  }
  export interface Section {
    readonly map: Form;
    option(widget: Widget, name: string, title?: string, description?: string): Option;
    getOption(name: string): Option;
    cfgsections(): string[];
  }
  export interface Form {
    /** Set once the form has loaded, for a user who may not write. */
    readonly readonly?: boolean;
    section(kind: 'TypedSection', type: string): Section;
    render(): Promise<HTMLElement>;
  }
  /** These stand for LuCI's classes, which the page only hands back. */
  export type Widget = 'Value' | 'Flag' | 'ListValue' | 'TextValue' | 'DummyValue';
  const form: { readonly [Name in Widget | 'TypedSection']: Name } & { Map: new (config: string) => Form };
  export default form;
}
